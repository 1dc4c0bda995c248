import type { WriteGuard } from '../../lib/contracts/store.js'
import type { StoreContext } from './context.js'
import type { Content, InfoObject, Segment } from './info-object.js'
import { OrderedJobs } from './jobs.js'
import { extendDigest, isCopyable, Multipart, type PartHash } from './multipart.js'
import { Segments } from './segments.js'
import { cutIntoParts, readSpans, type Source, type Span, totalSize } from './spans.js'
import { Target } from './target.js'

export const PARALLEL_PARTS = 4
/** How much of a long request a crash can undo, beside the parts that are on their way. */
const CHECKPOINT_INTERVAL = 1000

/** An upload's content as one operation changes it. Nobody else sees a change before `save`. */
export class Draft {
  readonly segments: Segments
  readonly multipart: Multipart
  readonly content: Content
  offset: number
  readonly #context: StoreContext
  readonly #info: InfoObject
  readonly #target: Target
  readonly #guard?: WriteGuard
  /** Segments whose bytes have moved on. They are needed until the record says so. */
  readonly #replaced: Segment[] = []
  #savedAt = performance.now()

  constructor (context: StoreContext, info: InfoObject, guard?: WriteGuard) {
    const { offset, s3: { parts, partsDigest, tail, sealed } } = info.record
    this.#context = context
    this.#info = info
    this.#target = new Target(context, info)
    this.#guard = guard
    this.segments = new Segments(context, info.record, guard)
    this.multipart = new Multipart(context, info, this.#target, guard)
    this.content = { parts, partsDigest, tail: [...tail], sealed }
    this.offset = offset
  }

  /** Whether the upload is small enough to be stored by one request, without a multipart upload. */
  get isSingle (): boolean {
    const { size = Infinity, s3 } = this.#info.record
    return size <= s3.partSize && s3.parts === 0
  }

  /** The most bytes that the upload can have. */
  get capacity (): number {
    const { size, s3 } = this.#info.record
    return size ?? s3.partSize * this.#context.limits.maxParts
  }

  /** The part that the byte at `position` belongs to. `end` is the first position after it. */
  partAt (position: number): { index: number, start: number, end: number } {
    const { partSize } = this.#info.record.s3
    const index = Math.floor(position / partSize)
    return { index, start: index * partSize, end: Math.min((index + 1) * partSize, this.capacity) }
  }

  /** Sends a whole part. It counts from `addPart` on. */
  async putPart (index: number, body: Buffer): Promise<PartHash> {
    if (!this.isSingle) return this.multipart.putPart(index, body)
    await this.#target.put(body, this.#guard)
    return undefined
  }

  /** Counts the next part, in place of the segments that it covers. */
  addPart (hash: PartHash): void {
    const { content } = this
    const { start, end } = this.partAt(this.#tailStart)
    for (let position = start; position < end && content.tail[0];) {
      position += content.tail[0].size
      this.#replaced.push(content.tail.shift()!)
    }
    this.offset = Math.max(this.offset, end)
    if (this.isSingle) {
      content.sealed = true
    } else {
      content.parts++
      content.partsDigest = extendDigest(content.partsDigest, hash)
    }
  }

  /** No segment may reach across the end of a part. */
  addSegment (segment: Segment): void {
    this.content.tail.push(segment)
    this.offset += segment.size
  }

  /** Turns as much of the tail as possible into parts, and keeps the rest short. */
  async tidy (): Promise<void> {
    const { tail } = this.content
    const loose = this.offset === this.#info.record.size ? 0 : this.offset - this.partAt(this.offset).start
    let count = tail.length
    for (let kept = 0; kept < loose && count > 0;) kept += tail[--count]!.size
    await this.addPartsFrom(this.segments.asSources(tail.slice(0, count)))
    this.#replaced.push(...await this.segments.shorten(tail))
  }

  /** Makes the next parts out of other objects. */
  async addPartsFrom (sources: readonly Source[]): Promise<void> {
    const jobs = new OrderedJobs(PARALLEL_PARTS)
    let index = this.content.parts
    for (const spans of cutIntoParts(sources, this.#info.record.s3.partSize)) {
      await jobs.vacancy()
      jobs.add(this.#buildPart(index++, spans), (hash) => this.addPart(hash))
    }
    await jobs.drain()
  }

  async save (): Promise<void> {
    if (this.offset === this.#info.record.offset) return
    await this.#info.save({ offset: this.offset, updatedAt: Date.now() }, { ...this.content, tail: [...this.content.tail] }, this.#guard)
    this.#savedAt = performance.now()
    await this.segments.discard(this.#replaced.splice(0))
  }

  async saveIfDue (): Promise<void> {
    if (performance.now() - this.#savedAt >= CHECKPOINT_INTERVAL) await this.save()
  }

  /** Removes the segments that were added to a draft that will not be saved. */
  abandon (): Promise<void> {
    return this.segments.discard(this.content.tail.slice(this.#info.record.s3.tail.length))
  }

  get #tailStart (): number {
    return this.offset - totalSize(this.content.tail)
  }

  #buildPart (index: number, spans: Span[]): Promise<PartHash> {
    const { bucket, budget } = this.#context
    if (spans.length === 1 && isCopyable(spans[0]!) && !this.isSingle) return this.multipart.copyPart(index, spans[0]!)
    return budget.lend(spans.reduce((sum, { length }) => sum + length, 0), async (buffer) => {
      await readSpans(bucket, spans, buffer)
      return this.putPart(index, buffer)
    })
  }
}
