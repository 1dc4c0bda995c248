import type { WriteGuard } from '../../lib/contracts/store.js'
import type { StoreContext } from './context.js'
import type { InfoRecord, Segment } from './info-object.js'
import { forEach } from './jobs.js'
import { randomName } from './layout.js'
import { encryptionOf } from './object-settings.js'
import { readSpans, type Source, totalSize, wholeOf } from './spans.js'

/** Bounds the size of the info, and the requests that one part takes, however tiny the chunks. */
const LONGEST_TAIL = 64
const MERGED_AT_ONCE = 32

/** The objects that hold one upload's bytes while they are short of a part, or unverified. */
export class Segments {
  readonly #context: StoreContext
  readonly #record: InfoRecord
  readonly #folder: string
  readonly #guard?: WriteGuard

  constructor (context: StoreContext, record: InfoRecord, guard?: WriteGuard) {
    this.#context = context
    this.#record = record
    this.#folder = context.layout.segmentsOf(record.id, record.s3.token)
    this.#guard = guard
  }

  async put (body: Buffer): Promise<Segment> {
    const name = randomName()
    await this.#context.bucket.put({ Key: this.#folder + name, Body: body, ...encryptionOf(this.#record.s3.settings) }, this.#guard)
    return { name, size: body.length }
  }

  asSources (segments: readonly Segment[]): Source[] {
    return segments.map(({ name, size }) => ({ key: this.#folder + name, size }))
  }

  /** Reads `segments` into the front of `target`. */
  read (segments: readonly Segment[], target: Buffer): Promise<void> {
    return readSpans(this.#context.bucket, this.asSources(segments).map(wholeOf), target)
  }

  /** Merges the lightest run of neighbours in a tail that is too long, so that few bytes move twice. */
  async shorten (tail: Segment[]): Promise<Segment[]> {
    const replaced: Segment[] = []
    while (tail.length > LONGEST_TAIL) {
      const weights = tail.slice(MERGED_AT_ONCE - 1).map((_, start) => totalSize(tail.slice(start, start + MERGED_AT_ONCE)))
      const start = weights.reduce((best, weight, index) => weight < weights[best]! ? index : best, 0)
      const merged = await this.#context.budget.lend(weights[start]!, async (buffer) => {
        await this.read(tail.slice(start, start + MERGED_AT_ONCE), buffer)
        return this.put(buffer)
      })
      replaced.push(...tail.splice(start, MERGED_AT_ONCE, merged))
    }
    return replaced
  }

  /** For segments that no record names. Never rejects: what stays goes when the upload ends. */
  async discard (segments: readonly Segment[]): Promise<void> {
    await forEach(segments, ({ name }) => this.#context.bucket.remove(this.#folder + name, this.#guard)).catch(() => {})
  }

  removeAll (): Promise<void> {
    return this.#context.bucket.removeAll(this.#folder, this.#guard)
  }
}
