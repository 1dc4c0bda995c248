import type { Readable } from 'node:stream'
import {
  DeleteObjectCommand, GetObjectCommand, HeadObjectCommand, type HeadObjectCommandOutput, ListObjectsV2Command,
  PutObjectCommand, type PutObjectCommandInput, type S3Client
} from '@aws-sdk/client-s3'
import type { ByteRange, WriteGuard } from '../../lib/contracts/store.js'
import { StorageFull } from '../../lib/errors.js'
import { forEach } from './jobs.js'
import { tiedToResponse } from './response-body.js'
import { ifPresent, isConflict, isFull, isNotImplemented } from './s3-errors.js'

/** Bodies are never streams: the SDK cannot retry those, and some servers refuse its encoding of them. */
export type NewObject = Omit<PutObjectCommandInput, 'Bucket' | 'Body'> & { Key: string, Body: Buffer }

export interface ListedObject {
  key: string
  size: number
  modifiedAt: number
}

export const unquoted = (etag: string): string => etag.replaceAll('"', '')

/** Plain requests on objects. A missing object is undefined. */
export class Bucket {
  /** How this server wants `If-Match` spelled, once one way has worked. Older Ceph refuses the standard quotes. */
  #spellings = [(etag: string) => etag, unquoted]
  #refusesConditions = false

  constructor (readonly client: S3Client, readonly name: string) {}

  head (key: string): Promise<HeadObjectCommandOutput | undefined> {
    return ifPresent(this.client.send(new HeadObjectCommand({ Bucket: this.name, Key: key })))
  }

  /** The caller must read or destroy `body`, which occupies one of the client's sockets. */
  async open (key: string, range?: ByteRange): Promise<{ body: Readable, etag: string, metadata?: Record<string, string> } | undefined> {
    const Range = range && `bytes=${range.start}-${range.end}`
    const object = await ifPresent(this.client.send(new GetObjectCommand({ Bucket: this.name, Key: key, Range })))
    return object && { body: tiedToResponse(object.Body as Readable), etag: object.ETag!, metadata: object.Metadata }
  }

  async readText (key: string): Promise<{ text: string, etag: string } | undefined> {
    const object = await this.open(key)
    return object && { text: Buffer.concat(await object.body.toArray()).toString(), etag: object.etag }
  }

  async* list (prefix: string): AsyncIterable<ListedObject> {
    let token: string | undefined
    do {
      const page = await this.client.send(new ListObjectsV2Command({ Bucket: this.name, Prefix: prefix, ContinuationToken: token }))
      for (const { Key, Size, LastModified } of page.Contents ?? []) yield { key: Key!, size: Size!, modifiedAt: LastModified!.getTime() }
      token = page.IsTruncated ? page.NextContinuationToken : undefined
    } while (token)
  }

  /** The way for every request that changes something. */
  async change<T> (guard: WriteGuard | undefined, request: (client: S3Client) => Promise<T>): Promise<T> {
    guard?.assertLocked()
    try {
      return await request(this.client)
    } catch (cause) {
      throw isFull(cause) ? new StorageFull({ cause }) : cause
    }
  }

  /** Resolves to the new ETag. */
  async put (object: NewObject, guard?: WriteGuard): Promise<string> {
    const { ETag } = await this.change(guard, (client) => client.send(new PutObjectCommand({ ...object, Bucket: this.name })))
    return ETag!
  }

  /**
   * Writes only if the object has the ETag `expected` or, without one, does not exist. Resolves to
   * the new ETag, or to undefined: also when the SDK repeats a write whose answer it missed.
   */
  async putIf (object: NewObject, expected: string | undefined, guard?: WriteGuard): Promise<string | undefined> {
    if (!this.#refusesConditions) {
      try {
        return await this.#putConditionally(object, expected, guard)
      } catch (error) {
        if (!isNotImplemented(error)) throw error
      }
    }
    if ((await this.head(object.Key))?.ETag !== expected) return undefined
    const etag = await this.put(object, guard)
    this.#refusesConditions = true
    return etag
  }

  async remove (key: string, guard?: WriteGuard): Promise<void> {
    await ifPresent(this.change(guard, (client) => client.send(new DeleteObjectCommand({ Bucket: this.name, Key: key }))))
  }

  /** One request each: servers disagree on the checksum that `DeleteObjects` needs, and some lack it. */
  removeAll (prefix: string, guard?: WriteGuard): Promise<void> {
    return forEach(this.list(prefix), ({ key }) => this.remove(key, guard))
  }

  async #putConditionally (object: NewObject, expected: string | undefined, guard?: WriteGuard): Promise<string | undefined> {
    const attempt = (condition: Partial<NewObject>): Promise<string | undefined> => this.put({ ...object, ...condition }, guard).catch((error: unknown) => {
      if (isConflict(error)) return undefined
      throw error
    })
    if (expected === undefined) return attempt({ IfNoneMatch: '*' })
    for (const spell of this.#spellings) {
      const etag = await attempt({ IfMatch: spell(expected) })
      if (etag === undefined) continue
      this.#spellings = [spell]
      return etag
    }
    return undefined
  }
}
