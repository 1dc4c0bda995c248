import type { PutObjectCommandInput, ServerSideEncryption, StorageClass } from '@aws-sdk/client-s3'
import type { NewUpload } from '../../lib/contracts/upload-info.js'
import { InvalidHookResult, InvalidLocation } from '../../lib/errors.js'

export interface ObjectSettings {
  /** `S3Store`: by default the client's `filetype` or `type`, if that is a media type. */
  contentType?: string
  /** `S3Store`: the object's `Content-Disposition`. */
  contentDisposition?: string
  /** `S3Store`: the object's `Cache-Control`. */
  cacheControl?: string
  /** `S3Store`: the class of the finished object. Ignored for a partial, which has to stay readable. */
  storageClass?: StorageClass | (string & {})
  /** `S3Store`: also covers the upload's info and its unfinished bytes. */
  serverSideEncryption?: ServerSideEncryption
  /** `S3Store`: the key for `serverSideEncryption: 'aws:kms'`. */
  kmsKeyId?: string
}

type Encryption = Pick<PutObjectCommandInput, 'ServerSideEncryption' | 'SSEKMSKeyId'>
type Description = Pick<PutObjectCommandInput, 'ContentType' | 'ContentDisposition' | 'CacheControl' | 'StorageClass'>

const SETTINGS = ['contentType', 'contentDisposition', 'cacheControl', 'storageClass', 'serverSideEncryption', 'kmsKeyId'] as const
/** Anything else breaks a request or its signature. */
const HEADER_VALUE = /^[\x20-\x7e]{1,2048}$/
const MEDIA_TYPE = /^[\w.+-]{1,127}\/[\w.+-]{1,127}(?:; ?[\w-]{1,40}=[\w.+-]{1,40}){0,4}$/

/** The settings to store with a new upload. Only known fields get through, so no secret does. */
export function chosenSettings ({ storage = {}, metadata, concat }: NewUpload): ObjectSettings {
  // Passing over it would store the file without the encryption that the app asked for.
  const secret = Object.keys(storage).find((name) => /customer/i.test(name))
  if (secret) throw new InvalidHookResult('preCreate', `storage.${secret}, but S3Store takes no customer-provided keys`)

  const claimedType = metadata.filetype || metadata.type || ''
  const settings: Record<string, string> = { contentType: MEDIA_TYPE.test(claimedType) ? claimedType : 'application/octet-stream' }
  for (const name of SETTINGS) {
    const value = storage[name]
    if (value === undefined) continue
    if (typeof value !== 'string' || !HEADER_VALUE.test(value)) throw new InvalidLocation(`has a ${name} that is not 1 to 2048 printable ASCII characters`)
    settings[name] = value.trim().replace(/ +/g, ' ')
  }
  if (concat?.role === 'partial') delete settings.storageClass
  return settings
}

export function encryptionOf (settings: ObjectSettings): Encryption {
  return { ServerSideEncryption: settings.serverSideEncryption, SSEKMSKeyId: settings.kmsKeyId }
}

export function headersOf (settings: ObjectSettings): Encryption & Description {
  return {
    ...encryptionOf(settings),
    ContentType: settings.contentType,
    ContentDisposition: settings.contentDisposition,
    CacheControl: settings.cacheControl,
    StorageClass: settings.storageClass as StorageClass | undefined
  }
}
