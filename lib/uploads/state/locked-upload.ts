import type { Readable } from 'node:stream'
import type { ChunkWrite, StagedChunk } from '../../contracts/store.js'
import type { InfoChanges, StorageChoice } from '../../contracts/upload-info.js'
import { extend } from '../../support/extend.js'
import { type Notes, notesOf } from './notes.js'
import { StoredUpload } from './stored-upload.js'
import type { UploadLock } from './upload-lock.js'

interface WriteOptions extends Pick<ChunkWrite, 'length' | 'onStored'> {
  isStaged?: boolean
}

/**
 * An upload together with its lock, and the only way to change one. with-lock.ts hands them out.
 * After each change, `info` is up to date.
 */
export class LockedUpload extends StoredUpload {
  readonly lock: UploadLock
  #unsavedNotes?: Notes
  #isRemoved = false

  /** `stored` must have been read under `lock`. */
  constructor (stored: StoredUpload, lock: UploadLock) {
    super(stored.caller, StoredUpload.handleOf(stored), stored.info)
    this.lock = lock
  }

  get isFinished (): boolean {
    return this.info.state === 'finished'
  }

  get isRemoved (): boolean {
    return this.#isRemoved
  }

  /** With those that are not saved yet. */
  get notes (): Notes {
    return this.#unsavedNotes ?? notesOf(this.info)
  }

  /** Changes the notes with the next `save`, which spares the store a write. */
  note (changes: Notes): void {
    this.#unsavedNotes = extend(this.notes, changes)
  }

  save (changes: InfoChanges): Promise<void> {
    const withNotes = this.#unsavedNotes ? extend(changes, { notes: this.#unsavedNotes }) : changes
    this.#unsavedNotes = undefined
    return this.#change(() => this.handle.saveInfo(withNotes))
  }

  async saveNotes (): Promise<void> {
    if (this.#unsavedNotes) await this.save({})
  }

  declareLength (size: number): Promise<void> {
    const { lengthDeferrer } = this.caller.tenant.composer
    return this.#change(() => lengthDeferrer!.declareLength(this.handle, size))
  }

  /**
   * Appends `source`, with no time limit. `endWrite` must follow. The bytes of a write that
   * `isStaged` count only once that has kept them.
   */
  write (source: Readable, { length, isStaged, onStored }: WriteOptions): Promise<StagedChunk | void> {
    const { checksummer } = this.caller.tenant.composer
    // A body without a length can bring the last byte and still be cut.
    const finishFollows = length !== undefined && !this.info.awaitsEnd
    const write: ChunkWrite = { length, finishFollows, assertLocked: () => this.lock.assertLocked() }
    return this.lock.startChange<StagedChunk | void>(async () => {
      if (isStaged) return checksummer!.stageChunk(this.handle, this.info.offset, source, write)
      return this.handle.writeChunk(this.info.offset, source, extend(write, { onStored }))
    })
  }

  endWrite (staged: StagedChunk | void, { keep, bytes }: { keep: boolean, bytes: number }): Promise<void> {
    if (!staged) return this.#change(async () => {})
    return this.#change(() => keep ? staged.commit() : staged.drop(), bytes)
  }

  concat (parts: StoredUpload[], size: number): Promise<void> {
    const { concater } = this.caller.tenant.composer
    const handles = parts.map((part) => StoredUpload.handleOf(part))
    return this.#change(() => concater!.concat(this.handle, handles, this.lock), size)
  }

  /** Makes the bytes durable and readable, once all of them are there. */
  completeFile (): Promise<void> {
    return this.#change(() => this.handle.finishUpload(this.lock), this.info.offset)
  }

  move (to: StorageChoice): Promise<void> {
    const { mover } = this.caller.tenant.composer
    return this.#change(() => mover!.move(this.handle, to, this.lock), this.info.offset)
  }

  /** Only the store's part: removal.ts also tells the app. */
  async remove (): Promise<void> {
    const { terminater } = this.caller.tenant.composer
    this.lock.expectsMore = false
    await this.lock.runChange(async () => terminater!.terminate(this.handle, this.lock), this.info.offset)
    this.#isRemoved = true
  }

  async #change (change: () => Promise<unknown>, bytes?: number): Promise<void> {
    this.latest = await this.lock.runChange(async () => {
      await change()
      return this.handle.getInfo()
    }, bytes)
    this.lock.expectsMore = this.latest.state === 'receiving'
    this.caller.onInfo?.(this.latest)
  }
}
