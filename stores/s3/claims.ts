import type { WriteGuard } from '../../lib/contracts/store.js'
import { isUploadId } from '../../lib/contracts/upload-info.js'
import { AlreadyExists } from '../../lib/errors.js'
import type { StoreContext } from './context.js'
import { InfoObject, type InfoRecord } from './info-object.js'

// No object stands at an upload's key until its last byte is in, so a claim keeps the key free. It
// is written after the upload's info, and binds only while that upload has yet to store its object.

const GENERATED_ID = /^[0-9a-f]{32}$/

/** A random id that is its own key can meet nothing, which spares most uploads these requests. */
function needsClaim ({ id, s3 }: InfoRecord): boolean {
  return s3.key !== id || !GENERATED_ID.test(id)
}

const claimText = ({ id, s3 }: InfoRecord): string => `${id} ${s3.token}`

/** Throws `AlreadyExists` if the key of this new upload belongs to another, or to an object. */
export async function claimKey (context: StoreContext, record: InfoRecord): Promise<void> {
  if (!needsClaim(record)) return
  const { bucket, layout } = context
  const { key } = record.s3
  const Key = layout.claim(key)
  const earlier = await bucket.readText(Key)
  if (await claimant(context, earlier?.text) ?? await unclaimedHolder(context, key)) throw new AlreadyExists()

  const text = claimText(record)
  const isOurs = await bucket.putIf({ Key, Body: Buffer.from(text) }, earlier?.etag) ?? (await bucket.readText(Key))?.text === text
  if (!isOurs || await bucket.head(layout.object(key))) throw new AlreadyExists()
}

export async function releaseKey ({ bucket, layout }: StoreContext, record: InfoRecord, guard?: WriteGuard): Promise<void> {
  const claim = layout.claim(record.s3.key)
  if (needsClaim(record) && (await bucket.readText(claim))?.text === claimText(record)) await bucket.remove(claim, guard)
}

/** The unfinished upload that is headed for `key`. */
export async function holderOf (context: StoreContext, key: string): Promise<InfoRecord | undefined> {
  const claim = await context.bucket.readText(context.layout.claim(key))
  return await claimant(context, claim?.text) ?? unclaimedHolder(context, key)
}

/** The upload that a claim names, if the claim still binds. */
export async function claimant (context: StoreContext, text = ''): Promise<InfoRecord | undefined> {
  const [id] = text.split(' ')
  const record = isUploadId(id) ? await unfinished(context, id) : undefined
  return record && claimText(record) === text ? record : undefined
}

async function unclaimedHolder (context: StoreContext, key: string): Promise<InfoRecord | undefined> {
  const record = GENERATED_ID.test(key) ? await unfinished(context, key) : undefined
  return record?.s3.key === key ? record : undefined
}

async function unfinished (context: StoreContext, id: string): Promise<InfoRecord | undefined> {
  const record = (await InfoObject.load(context, id))?.record
  return record?.state === 'receiving' || record?.state === 'refused' ? record : undefined
}
