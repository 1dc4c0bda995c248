import type { Outbox } from '../../lib/contracts/store.js'
import { isUploadId } from '../../lib/contracts/upload-info.js'
import type { Bucket } from './bucket.js'

/** An empty object for each id. */
export class S3IdSet implements Outbox {
  readonly #bucket: Bucket
  readonly #folder: string

  constructor (bucket: Bucket, folder: string) {
    this.#bucket = bucket
    this.#folder = folder
  }

  async add (id: string): Promise<void> {
    await this.#bucket.put({ Key: this.#folder + id, Body: Buffer.alloc(0) })
  }

  async has (id: string): Promise<boolean> {
    return await this.#bucket.head(this.#folder + id) !== undefined
  }

  remove (id: string): Promise<void> {
    return this.#bucket.remove(this.#folder + id)
  }

  async* list (): AsyncIterable<string> {
    for await (const { key } of this.#bucket.list(this.#folder)) {
      const name = key.slice(this.#folder.length)
      if (isUploadId(name)) yield name
    }
  }
}
