import type { Readable } from 'node:stream'
import type { ByteRange, ChunkWrite, StagedChunk, Upload, WriteGuard } from '../../lib/contracts/store.js'
import type { InfoChanges, UploadInfo } from '../../lib/contracts/upload-info.js'
import { DataLost, StorageFull, TooLarge } from '../../lib/errors.js'
import { releaseKey } from './claims.js'
import type { StoreContext } from './context.js'
import { Draft } from './draft.js'
import type { InfoObject, Placement } from './info-object.js'
import { forEach } from './jobs.js'
import { partSizeFor } from './part-limits.js'
import { receive } from './receive.js'
import { Segments } from './segments.js'
import type { Source } from './spans.js'
import { Target } from './target.js'

export class S3Upload implements Upload {
  readonly #context: StoreContext
  readonly #info: InfoObject
  readonly #target: Target
  /** If it is sealed later, this handle has seen S3 take the object, and need not ask again. */
  readonly #wasSealed: boolean

  constructor (context: StoreContext, info: InfoObject) {
    this.#context = context
    this.#info = info
    this.#target = new Target(context, info)
    this.#wasSealed = info.record.s3.sealed === true
  }

  async getInfo (): Promise<UploadInfo> {
    const { s3, revision, ...fields } = this.#info.record
    return { ...fields, ...s3.lost && { lost: true }, storage: { type: 's3', bucket: this.#context.bucket.name, key: this.#target.key } }
  }

  async saveInfo (changes: InfoChanges): Promise<void> {
    const { offset, s3 } = this.#info.record
    const isAssembled = changes.state === 'finishing' || changes.state === 'finished'
    const placement: Partial<Placement> = isAssembled ? { sealed: true, tail: [], uploadId: undefined } : {}
    if (changes.size !== undefined) placement.partSize = this.#partSizeFor(changes.size)
    await this.#info.save(changes, placement)
    // What cannot be removed now is left to the sweep.
    if (isAssembled && !s3.sealed && offset > 0) await new Segments(this.#context, this.#info.record).removeAll().catch(() => {})
  }

  async writeChunk (offset: number, source: Readable, guard?: ChunkWrite): Promise<void> {
    const draft = this.#draftAt(offset, guard)
    try {
      await this.#notingLoss(receive(draft, source, this.#context.budget, { staged: false, length: guard?.length }), guard)
    } catch (error) {
      // What did reach S3 saves the client from sending it again.
      await draft.save().catch(() => {})
      throw error
    }
    await draft.save()
  }

  async stageChunk (offset: number, source: Readable, guard?: ChunkWrite): Promise<StagedChunk> {
    const draft = this.#draftAt(offset, guard)
    try {
      await receive(draft, source, this.#context.budget, { staged: true, length: guard?.length })
    } catch (error) {
      await draft.abandon()
      throw error
    }
    return {
      commit: async () => {
        await this.#notingLoss(draft.tidy(), guard)
        await draft.save()
      },
      drop: () => draft.abandon()
    }
  }

  async concat (parts: S3Upload[], guard?: WriteGuard): Promise<void> {
    const { offset, size } = this.#info.record
    if (offset === size) return
    const sources = new Map<S3Upload, Source>()
    await forEach(new Set(parts), async (part) => sources.set(part, await part.#target.asSource()))
    const draft = this.#draftAt(0, guard)
    await draft.addPartsFrom(parts.map((part) => sources.get(part)!))
    await draft.save()
  }

  async finishUpload (guard?: WriteGuard): Promise<void> {
    const draft = new Draft(this.#context, this.#info, guard)
    if (draft.content.sealed) {
      if (this.#wasSealed) await this.#target.asSource()
    } else if (!draft.isSingle) {
      await this.#assemble(draft)
    } else if (draft.offset === 0) {
      await this.#target.put(Buffer.alloc(0), guard)
    } else {
      await draft.tidy()
    }
    // A failed write may have opened one before the length was known.
    if (draft.isSingle) await draft.multipart.abort()
  }

  getReader (range?: ByteRange): Promise<Readable> {
    return this.#target.open(range)
  }

  /** The info is marked first and goes last: whatever a crash leaves takes no more bytes, and is still known. */
  async remove (guard?: WriteGuard): Promise<void> {
    if (this.#info.record.state !== 'refused') {
      await this.#info.save({ state: 'refused' }, {}, guard).catch((error: unknown) => {
        // A full bucket refuses even this write, and removing is the way out.
        if (!(error instanceof StorageFull)) throw error
      })
    }
    const { multipart, segments } = new Draft(this.#context, this.#info, guard)
    await multipart.abort()
    await segments.removeAll()
    await this.#target.remove(guard)
    await releaseKey(this.#context, this.#info.record, guard)
    await this.#info.remove(guard)
  }

  #draftAt (offset: number, guard?: WriteGuard): Draft {
    const draft = new Draft(this.#context, this.#info, guard)
    if (offset !== draft.offset) throw new RangeError(`cannot write at ${offset}: the upload is at ${draft.offset}`)
    return draft
  }

  /** Whether this or an earlier attempt worked is read from the object, never from an answer or an error. */
  async #assemble (draft: Draft): Promise<void> {
    if (await this.#target.isStored()) return
    let failure: unknown = new Error(`S3 has completed ${this.#target.key}, but does not show it`)
    try {
      await draft.tidy()
      await draft.multipart.complete(draft.content)
    } catch (error) {
      failure = error
    }
    if (!await this.#target.isStored()) throw failure
  }

  /** A late length can enlarge the parts only while none has been cut. */
  #partSizeFor (size: number): number {
    const { limits } = this.#context
    const { offset, s3: { partSize, uploadId } } = this.#info.record
    if (size <= partSize * limits.maxParts) return partSize
    if (uploadId !== undefined || offset >= partSize) throw new TooLarge(partSize * limits.maxParts)
    return partSizeFor(size, limits)
  }

  /** Without the note, HEAD would go on reporting an offset that no PATCH can build on. */
  async #notingLoss (work: Promise<void>, guard?: WriteGuard): Promise<void> {
    try {
      await work
    } catch (error) {
      if (error instanceof DataLost) await this.#info.save({}, { lost: true }, guard)
      throw error
    }
  }
}
