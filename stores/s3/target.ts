import type { Readable } from 'node:stream'
import type { ByteRange, WriteGuard } from '../../lib/contracts/store.js'
import { AlreadyExists, DataLost } from '../../lib/errors.js'
import type { Bucket, NewObject } from './bucket.js'
import type { StoreContext } from './context.js'
import type { InfoObject } from './info-object.js'
import { headersOf } from './object-settings.js'
import type { Source } from './spans.js'

const TOKEN_FIELD = 'tus-token'

/**
 * The finished object. It carries its upload's token, since the app may move it away and something
 * else may take its key: an object without the token is never served, replaced or removed.
 */
export class Target {
  readonly key: string
  readonly #bucket: Bucket
  readonly #info: InfoObject

  constructor ({ bucket, layout }: StoreContext, info: InfoObject) {
    this.key = layout.object(info.record.s3.key)
    this.#bucket = bucket
    this.#info = info
  }

  /** What to create the object with, in one request or in parts. */
  get description (): Omit<NewObject, 'Body'> {
    const { settings, token } = this.#info.record.s3
    return { Key: this.key, ...headersOf(settings), Metadata: { [TOKEN_FIELD]: token } }
  }

  /** The only proof that an upload is assembled. Throws if the key is taken by something else. */
  async isStored (): Promise<boolean> {
    const object = await this.#bucket.head(this.key)
    if (object && !this.#isOurs(object.Metadata)) throw new AlreadyExists()
    return object !== undefined && object.ContentLength === this.#info.record.size
  }

  /** Stores an upload of a single part. */
  async put (body: Buffer, guard?: WriteGuard): Promise<void> {
    const object = { ...this.description, Body: body }
    if (await this.#bucket.putIf(object, undefined, guard)) return
    const existing = await this.#bucket.head(this.key)
    if (existing && !this.#isOurs(existing.Metadata)) throw new AlreadyExists()
    // It is from an attempt that was never acknowledged, so the bytes of this one count.
    if (!await this.#bucket.putIf(object, existing?.ETag, guard)) throw new Error(`${this.key} changed while it was being written`)
  }

  async open (range?: ByteRange): Promise<Readable> {
    const object = await this.#bucket.open(this.key, range).catch(async (error: unknown) => {
      // A shorter object in its place fails the range.
      if (range) await this.asSource()
      throw error
    })
    if (object && this.#isOurs(object.metadata)) return object.body
    object?.body.destroy()
    throw new DataLost()
  }

  async asSource (): Promise<Source> {
    const object = await this.#bucket.head(this.key)
    const size = this.#info.record.offset
    if (object?.ContentLength !== size || !this.#isOurs(object.Metadata)) throw new DataLost()
    return { key: this.key, size, etag: object.ETag }
  }

  async remove (guard?: WriteGuard): Promise<void> {
    if (this.#isOurs((await this.#bucket.head(this.key))?.Metadata)) await this.#bucket.remove(this.key, guard)
  }

  #isOurs (metadata: Record<string, string> | undefined): boolean {
    return metadata?.[TOKEN_FIELD] === this.#info.record.s3.token
  }
}
