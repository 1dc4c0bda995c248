import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import type { Readable } from 'node:stream'
import type { StoreComposer } from '../../lib/composer.js'
import { mayBeDue } from '../../lib/contracts/due.js'
import type { DataStore, ExpiryCutoffs, StagedChunk, Upload, WriteGuard } from '../../lib/contracts/store.js'
import { isUploadId, type NewUpload } from '../../lib/contracts/upload-info.js'
import { AlreadyExists, errorCode } from '../../lib/errors.js'
import { aString, oneOf, shape } from '../../lib/option-rules.js'
import { removeDebris } from './debris.js'
import { FileOutbox } from './file-outbox.js'
import { type FileSettings, FileUpload, type SyncMode } from './file-upload.js'
import { listForeign, readForeign } from './foreign/index.js'
import { InfoFile, type InfoRecord } from './info-file.js'
import { close, ifPresent, inFolder, namesIn, open, removeFile, stat, syncFolder, writeSmallFile } from './io.js'
import { Layout } from './layout.js'
import { chosenFile, createDataFile } from './placement.js'

export interface FileStoreOptions {
  /** Created when first needed. Several processes may share it, with a `FileLocker`. */
  directory: string
  /**
   * When bytes and info are flushed to the disk: before an upload's last acknowledgement
   * (`'finish'`, the default), before every one (`'request'`), or `'never'`.
   */
  sync?: SyncMode
}

const checkOptions = shape({ directory: aString, sync: oneOf('finish', 'request', 'never') }, ['directory'])

/** Keeps each upload as a plain file, with every capability. */
export class FileStore implements DataStore {
  readonly #settings: FileSettings
  readonly #layout: Layout

  constructor (options: FileStoreOptions) {
    checkOptions(options, 'FileStore')
    this.#layout = new Layout(options.directory)
    this.#settings = { layout: this.#layout, sync: options.sync ?? 'finish' }
  }

  useIn (composer: StoreComposer): void {
    composer.useCore(this).useTerminater(this).useConcater(this).useLengthDeferrer(this).useChecksummer(this).useExpirer(this)
      .useOutbox(new FileOutbox(this.#layout.outbox, this.#settings.sync !== 'never'))
  }

  /** The empty info file reserves the id, the data file its path, and the first record completes both. */
  async newUpload (info: NewUpload): Promise<Upload> {
    const { storage, offset, ...fields } = info
    const layout = this.#layout
    const file = storage?.path === undefined ? info.id : chosenFile(layout, storage.path)
    const infoPath = layout.info(info.id)
    const fd = await inFolder(infoPath, () => open(infoPath, 'wx')).catch((error: unknown) => {
      throw errorCode(error) === 'EEXIST' ? new AlreadyExists() : error
    })
    try {
      await createDataFile(layout, info.id, file)
    } catch (error) {
      await close(fd)
      await removeFile(infoPath)
      throw error
    }

    const record = { ...fields, file }
    const infoFile = new InfoFile(layout, info.id)
    const upload = new FileUpload(this.#settings, infoFile, record)
    const durable = this.#settings.sync === 'request'
    try {
      await infoFile.begin(fd, record, durable)
      if (durable) await Promise.all([syncFolder(layout.infos), upload.syncFolders()])
    } catch (error) {
      await upload.remove()
      throw error
    }
    return upload
  }

  async getUpload (id: string): Promise<Upload | undefined> {
    // An app may call this itself, with text from a client.
    if (!isUploadId(id)) return undefined
    const infoFile = new InfoFile(this.#layout, id)
    const record = await infoFile.read()
    // Where the file system ignores case, another spelling of the id finds the same file.
    if (record) return record.id === id ? new FileUpload(this.#settings, infoFile, record).measure() : undefined
    const foreign = await readForeign(this.#layout, id)
    return foreign && new FileUpload(this.#settings, infoFile, foreign, false).measure()
  }

  async terminate (upload: Upload, guard?: WriteGuard): Promise<void> {
    const { id, concat } = await upload.getInfo()
    await (upload as FileUpload).remove(guard)
    if (concat?.role === 'partial') await rm(join(this.#layout.waiters, id), { recursive: true, force: true })
  }

  declareLength (upload: Upload, size: number): Promise<void> {
    return upload.saveInfo({ size })
  }

  stageChunk (upload: Upload, offset: number, source: Readable, guard?: WriteGuard): Promise<StagedChunk> {
    return (upload as FileUpload).stageChunk(offset, source, guard)
  }

  concat (final: Upload, parts: Upload[], guard?: WriteGuard): Promise<void> {
    return (final as FileUpload).concat(parts as FileUpload[], guard)
  }

  addWaiter (partId: string, finalId: string): Promise<void> {
    return writeSmallFile(join(this.#layout.waiters, partId, finalId))
  }

  removeWaiter (partId: string, finalId: string): Promise<void> {
    return removeFile(join(this.#layout.waiters, partId, finalId))
  }

  async listWaiters (partId: string): Promise<string[]> {
    const ids = []
    for await (const name of namesIn(join(this.#layout.waiters, partId))) ids.push(name)
    return ids.filter(isUploadId)
  }

  async* listDue (cutoffs: ExpiryCutoffs): AsyncIterable<string> {
    const layout = this.#layout
    // Info that cannot be read is listed, so that the sweep reports it and goes on.
    const isDue = (reading: Promise<InfoRecord | undefined>) => reading.then((record) => record && mayBeDue(record, cutoffs), () => true)
    for await (const id of namesIn(layout.infos)) {
      if (isUploadId(id) && await isDue(new InfoFile(layout, id).read())) yield id
    }
    for await (const id of listForeign(layout)) {
      if (!await ifPresent(stat(layout.info(id))) && await isDue(readForeign(layout, id))) yield id
    }
  }

  removeDebris (before: number): Promise<void> {
    return removeDebris(this.#layout, before)
  }
}
