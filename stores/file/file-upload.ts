import { createReadStream } from 'node:fs'
import { dirname } from 'node:path'
import type { Readable } from 'node:stream'
import type { ByteRange, StagedChunk, Upload, WriteGuard } from '../../lib/contracts/store.js'
import type { InfoChanges, UploadInfo } from '../../lib/contracts/upload-info.js'
import { DataLost } from '../../lib/errors.js'
import { writeInBatches } from './batch-writer.js'
import { copyInto } from './copy.js'
import type { InfoFile, InfoRecord } from './info-file.js'
import { close, fdatasync, fstat, ftruncate, ifPresent, open, removeFile, stat, syncFolder, writeAll } from './io.js'
import type { Layout } from './layout.js'
import { claimant } from './placement.js'

export type SyncMode = 'finish' | 'request' | 'never'

export interface FileSettings {
  layout: Layout
  sync: SyncMode
}

export class FileUpload implements Upload {
  readonly #layout: Layout
  readonly #sync: SyncMode
  readonly #infoFile: InfoFile
  readonly #path: string
  #record: InfoRecord
  #offset = 0
  #writtenAt = 0
  #lost = false
  /** False while the record exists only in another server's format. */
  #adopted: boolean

  constructor ({ layout, sync }: FileSettings, infoFile: InfoFile, record: InfoRecord, adopted = true) {
    this.#layout = layout
    this.#sync = sync
    this.#infoFile = infoFile
    this.#record = record
    this.#path = layout.data(record.file)
    this.#adopted = adopted
  }

  /** Takes the offset from the data file. Past `receiving`, the app is free to move that file. */
  async measure (): Promise<this> {
    const { state, size, stagedAt = Infinity } = this.#record
    if (state !== 'receiving') {
      this.#offset = size ?? 0
      return this
    }
    const stats = await ifPresent(stat(this.#path))
    this.#lost = !stats?.isFile()
    this.#offset = Math.min(stats?.size ?? 0, stagedAt)
    this.#writtenAt = Math.floor(stats?.mtimeMs ?? 0)
    return this
  }

  async getInfo (): Promise<UploadInfo> {
    const { file, stagedAt, sidecars, ...stored } = this.#record
    const info = stored as UploadInfo
    info.offset = this.#offset
    info.updatedAt = Math.max(stored.updatedAt, this.#writtenAt)
    info.storage = { type: 'file', path: this.#path }
    if (this.#lost) info.lost = true
    return info
  }

  saveInfo (changes: InfoChanges): Promise<void> {
    return this.#save(changes)
  }

  async writeChunk (offset: number, source: Readable, guard?: WriteGuard): Promise<void> {
    await this.#dropStaged(guard)
    // Without a record of our own, a crash after the last byte would look like an old, finished upload.
    if (!this.#adopted) await this.#save({})
    this.#offset = await this.#write(offset, source, guard)
  }

  /** Writes in place behind a mark in the info, so that committing copies nothing. */
  async stageChunk (offset: number, source: Readable, guard?: WriteGuard): Promise<StagedChunk> {
    await this.#dropStaged(guard)
    guard?.assertLocked()
    await this.#save({ stagedAt: offset })
    const end = await this.#write(offset, source, guard)
    return {
      commit: async () => {
        guard?.assertLocked()
        await this.#save({ stagedAt: undefined })
        this.#offset = end
      },
      drop: () => this.#dropStaged(guard)
    }
  }

  async concat (parts: FileUpload[], guard?: WriteGuard): Promise<void> {
    if (!this.#adopted) await this.#save({})
    let position = 0
    await this.#withData(async (target) => {
      for (const part of parts) {
        const source = await part.#openFinished()
        try {
          await copyInto(target, position, source, part.#offset, guard)
        } finally {
          await close(source)
        }
        position += part.#offset
      }
    })
    this.#offset = position
    this.#writtenAt = Date.now()
  }

  async finishUpload (guard?: WriteGuard): Promise<void> {
    await this.#dropStaged(guard)
    if (this.#sync !== 'never') await Promise.all([this.#withData(fdatasync), this.syncFolders()])
  }

  async getReader (range?: ByteRange): Promise<Readable> {
    return createReadStream('', { ...range, fd: await this.#openFinished() })
  }

  /** The info goes last: whatever a crash leaves is still known to be the store's. */
  async remove (guard?: WriteGuard): Promise<void> {
    const { id, file, sidecars = [] } = this.#record
    const holder = await claimant(this.#layout, file)
    guard?.assertLocked()
    if ((holder ?? id) === id) await removeFile(this.#path)
    if (holder === id) await removeFile(this.#layout.claim(file))
    for (const sidecar of sidecars) await removeFile(this.#layout.data(sidecar))
    await removeFile(this.#layout.info(id))
  }

  /** Makes the data file's name durable, in every folder from its own up to the root. */
  async syncFolders (): Promise<void> {
    let folder = this.#path
    for (let depth = this.#record.file.split('/').length; depth > 0; depth--) {
      folder = dirname(folder)
      await syncFolder(folder)
    }
  }

  async #write (offset: number, source: Readable, guard?: WriteGuard): Promise<number> {
    let position = offset
    await this.#withData(async (fd) => {
      await writeInBatches(source, (chunks, bytes) => {
        guard?.assertLocked()
        position += bytes
        return writeAll(fd, chunks, position - bytes)
      })
      // Writing to a file that was removed or cut short meanwhile succeeds, and must not be acknowledged.
      const [{ nlink, size }] = await Promise.all([fstat(fd), this.#sync === 'request' && fdatasync(fd)])
      if (nlink === 0 || size < position) throw new DataLost()
    })
    if (position > offset) this.#writtenAt = Date.now()
    return position
  }

  async #dropStaged (guard?: WriteGuard): Promise<void> {
    if (this.#record.stagedAt === undefined) return
    await this.#withData(async (fd) => {
      guard?.assertLocked()
      await ftruncate(fd, this.#offset)
      if (this.#sync === 'request') await fdatasync(fd)
    })
    guard?.assertLocked()
    await this.#save({ stagedAt: undefined })
  }

  async #save (changes: Partial<InfoRecord>): Promise<void> {
    const record = { ...this.#record, updatedAt: Math.max(this.#record.updatedAt, this.#writtenAt), ...changes }
    await this.#infoFile.save(record, this.#sync === 'request' || (this.#sync === 'finish' && record.state !== 'receiving'))
    this.#record = record
    this.#adopted = true
  }

  async #withData (work: (fd: number) => Promise<void>): Promise<void> {
    const fd = await ifPresent(open(this.#path, 'r+'))
    if (fd === undefined) throw new DataLost()
    try {
      await work(fd)
    } finally {
      await close(fd)
    }
  }

  async #openFinished (): Promise<number> {
    const { id, file } = this.#record
    const fd = await ifPresent(open(this.#path, 'r'))
    if (fd === undefined) throw new DataLost()
    try {
      const [{ size }, holder = id] = await Promise.all([fstat(fd), claimant(this.#layout, file)])
      if (size !== this.#offset || holder !== id) throw new DataLost()
      return fd
    } catch (error) {
      await close(fd)
      throw error
    }
  }
}
