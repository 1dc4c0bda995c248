import { join } from 'node:path'
import type { Outbox } from '../../lib/contracts/store.js'
import { isUploadId } from '../../lib/contracts/upload-info.js'
import type { Disk } from './disk/disk.js'
import { exists, namesIn, removeFile, writeSmallFile } from './disk/files.js'
import { flushFolder } from './disk/flush.js'

/** An empty file for each id. */
export class FileOutbox implements Outbox {
  readonly #folder: string
  readonly #disk: Disk
  readonly #durable: boolean

  constructor (folder: string, disk: Disk, durable: boolean) {
    this.#folder = folder
    this.#disk = disk
    this.#durable = durable
  }

  async add (id: string): Promise<void> {
    await writeSmallFile(join(this.#folder, id), '', this.#disk)
    if (this.#durable) await flushFolder(this.#folder)
  }

  has (id: string): Promise<boolean> {
    return exists(join(this.#folder, id))
  }

  remove (id: string): Promise<void> {
    return removeFile(join(this.#folder, id))
  }

  async* list (): AsyncIterable<string> {
    for await (const name of namesIn(this.#folder)) {
      if (isUploadId(name)) yield name
    }
  }
}
