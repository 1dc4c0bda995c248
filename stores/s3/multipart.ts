import { createHash } from 'node:crypto'
import {
  AbortMultipartUploadCommand, CompleteMultipartUploadCommand, CreateMultipartUploadCommand, ListPartsCommand, type Part,
  type S3Client, UploadPartCommand, UploadPartCopyCommand, type UploadPartOutput
} from '@aws-sdk/client-s3'
import type { WriteGuard } from '../../lib/contracts/store.js'
import { DataLost } from '../../lib/errors.js'
import { unquoted } from './bucket.js'
import type { StoreContext } from './context.js'
import type { Content, InfoObject } from './info-object.js'
import { declareIntent } from './intents.js'
import { MIN_PART_SIZE } from './part-limits.js'
import { ifPresent, isInvalidPart, isMissing, isNotImplemented, isRace } from './s3-errors.js'
import type { Span } from './spans.js'
import type { Target } from './target.js'

/** A part's ETag if that is a hash of its content, as it is unless KMS or a customer's key encrypts it. */
export type PartHash = string | undefined

interface Address {
  Bucket: string
  Key: string
  UploadId: string | undefined
}

export function extendDigest (digest: string | undefined, hash: PartHash): string | undefined {
  return digest === undefined || hash === undefined ? undefined : createHash('sha256').update(digest + hash).digest('hex')
}

/**
 * AWS copies a range only out of an object above the smallest part size. Ceph misreads some escaped
 * characters in the name of the source, which could make it copy another object.
 */
export function isCopyable ({ key, size, length }: Span): boolean {
  return (length === size || size > MIN_PART_SIZE) && !/[%?+]/.test(key)
}

/** An upload's multipart upload, for the span of one operation. It is opened by its first part. */
export class Multipart {
  readonly #context: StoreContext
  readonly #info: InfoObject
  readonly #target: Target
  readonly #guard?: WriteGuard
  #opening?: Promise<void>

  constructor (context: StoreContext, info: InfoObject, target: Target, guard?: WriteGuard) {
    this.#context = context
    this.#info = info
    this.#target = target
    this.#guard = guard
  }

  async putPart (index: number, body: Buffer): Promise<PartHash> {
    const part = await this.#addPart((client, address) => client.send(new UploadPartCommand({ ...address, PartNumber: index + 1, Body: body })))
    return hashOf(part)
  }

  async copyPart (index: number, { key, size, etag, start, length }: Span): Promise<PartHash> {
    const copy = await this.#addPart((client, address) => client.send(new UploadPartCopyCommand({
      ...address,
      PartNumber: index + 1,
      CopySource: copySource(address.Bucket, key),
      CopySourceRange: length === size ? undefined : `bytes=${start}-${start + length - 1}`,
      CopySourceIfMatch: etag
    })))
    return hashOf({ ...copy, ETag: copy.CopyPartResult?.ETag })
  }

  /** Assembles the parts, provided that S3 has the very ones that were acknowledged. */
  async complete ({ parts: count, partsDigest }: Content): Promise<void> {
    const { size = 0, s3: { partSize } } = this.#info.record
    const listed = await this.#listParts().catch(lostIfMissing)
    const parts = listed.slice(0, count)
    const isWhole = parts.length === Math.ceil(size / partSize)
      && parts.every(({ PartNumber, Size }, index) => PartNumber === index + 1 && Size === Math.min(partSize, size - index * partSize))
    const digest = parts.reduce<string | undefined>((sum, { ETag }) => extendDigest(sum, unquoted(ETag!)), '')
    if (!isWhole || digest !== (partsDigest ?? digest)) throw new DataLost()

    const MultipartUpload = { Parts: parts.map(({ PartNumber, ETag }) => ({ PartNumber, ETag })) }
    const attempt = (IfNoneMatch?: string): Promise<unknown> => this.#change((client, address) => {
      return client.send(new CompleteMultipartUploadCommand({ ...address, MultipartUpload, IfNoneMatch }))
    })
    try {
      await attempt('*').catch((error: unknown) => isNotImplemented(error) ? attempt() : lostIfMissing(error))
    } catch (cause) {
      // After a race, AWS wants all parts sent again. Ceph will not leave out a part, such as one
      // that lies beyond a length that was declared later.
      throw isRace(cause) || (isInvalidPart(cause) && listed.length > count) ? new DataLost({ cause }) : cause
    }
  }

  async abort (): Promise<void> {
    if (this.#address.UploadId === undefined) return
    await ifPresent(this.#change((client, address) => client.send(new AbortMultipartUploadCommand(address))))
  }

  get #address (): Address {
    return { Bucket: this.#context.bucket.name, Key: this.#target.key, UploadId: this.#info.record.s3.uploadId }
  }

  #change<T> (request: (client: S3Client, address: Address) => Promise<T>): Promise<T> {
    return this.#context.bucket.change(this.#guard, (client) => request(client, this.#address))
  }

  async #addPart<T> (request: (client: S3Client, address: Address) => Promise<T>): Promise<T> {
    if (this.#address.UploadId === undefined) await (this.#opening ??= this.#open())
    return this.#change(request).catch(lostIfMissing)
  }

  async #open (): Promise<void> {
    const intent = await declareIntent(this.#context, this.#info.record.s3.key, this.#guard)
    const { UploadId, $metadata } = await this.#change((client, { Bucket }) => {
      return client.send(new CreateMultipartUploadCommand({ ...this.#target.description, Bucket }))
    })
    await this.#info.save({}, { uploadId: UploadId }, this.#guard)
    // An attempt that the SDK repeated may have opened one too. An intent that stays is the sweep's.
    if (($metadata.attempts ?? 1) === 1) await this.#context.bucket.remove(intent, this.#guard).catch(() => {})
  }

  async #listParts (): Promise<Part[]> {
    const parts: Part[] = []
    let marker: string | undefined
    do {
      const page = await this.#context.bucket.client.send(new ListPartsCommand({ ...this.#address, PartNumberMarker: marker }))
      parts.push(...page.Parts ?? [])
      marker = page.IsTruncated ? page.NextPartNumberMarker : undefined
    } while (marker)
    return parts
  }
}

/** The ARN of an access point can stand for a bucket, but here it has a form of its own. */
function copySource (bucket: string, key: string): string {
  const folder = bucket.startsWith('arn:') ? `${bucket}/object` : bucket
  return `${folder}/${key.split('/').map(encodeURIComponent).join('/')}`
}

function hashOf ({ ETag = '', ServerSideEncryption, SSECustomerAlgorithm }: UploadPartOutput): PartHash {
  const isOpaque = ServerSideEncryption?.startsWith('aws:kms') || SSECustomerAlgorithm !== undefined
  return !isOpaque && /^"?[0-9a-f]{32}"?$/.test(ETag) ? unquoted(ETag) : undefined
}

function lostIfMissing (cause: unknown): never {
  throw isMissing(cause) ? new DataLost({ cause }) : cause
}
