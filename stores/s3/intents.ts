import { AbortMultipartUploadCommand, ListMultipartUploadsCommand, ListPartsCommand, type MultipartUpload } from '@aws-sdk/client-s3'
import type { WriteGuard } from '../../lib/contracts/store.js'
import type { Bucket, ListedObject } from './bucket.js'
import { holderOf } from './claims.js'
import type { StoreContext } from './context.js'
import { randomName } from './layout.js'
import { ifPresent } from './s3-errors.js'

// S3 chooses the id of a multipart upload, so a crash can come before that id is on record, and a
// listing does not show whose an upload is. An intent, written first, says where and when to look.

/** S3 rounds its times to seconds, and takes them from the clocks of many machines. */
const CLOCK_TOLERANCE = 5000

/** Resolves to the intent's own key. */
export async function declareIntent ({ bucket, layout }: StoreContext, key: string, guard?: WriteGuard): Promise<string> {
  const intent = layout.intents + randomName()
  await bucket.put({ Key: intent, Body: Buffer.from(key) }, guard)
  return intent
}

/**
 * Aborts what an intent may have left: a multipart upload at its very key, begun after it, on no
 * record, and empty, as no part is sent before the id is on record. False if it is too early to say.
 */
export async function settleIntent (context: StoreContext, intent: ListedObject, before: number): Promise<boolean> {
  const { bucket, layout } = context
  const key = (await bucket.readText(intent.key))?.text
  if (!layout.allows(key)) return true
  const earliest = intent.modifiedAt - CLOCK_TOLERANCE
  let isSettled = true
  for (const { Key, UploadId, Initiated } of await multipartUploadsAt(bucket, layout.object(key))) {
    if (Initiated!.getTime() < earliest || UploadId === (await holderOf(context, key))?.s3.uploadId) continue
    const upload = { Bucket: bucket.name, Key, UploadId }
    const listing = await ifPresent(bucket.client.send(new ListPartsCommand({ ...upload, MaxParts: 1 })))
    if (listing?.Parts?.length) continue
    if (Initiated!.getTime() < before) await ifPresent(bucket.client.send(new AbortMultipartUploadCommand(upload)))
    else isSettled = false
  }
  return isSettled
}

/** A key sorts before all others that begin with it, so one page is enough. */
async function multipartUploadsAt (bucket: Bucket, key: string): Promise<MultipartUpload[]> {
  const { Uploads = [] } = await bucket.client.send(new ListMultipartUploadsCommand({ Bucket: bucket.name, Prefix: key }))
  return Uploads.filter(({ Key }) => Key === key)
}
