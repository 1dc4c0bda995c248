import { isUploadId } from '../../lib/contracts/upload-info.js'
import { CorruptInfo } from '../../lib/errors.js'
import type { ListedObject } from './bucket.js'
import { claimant } from './claims.js'
import type { StoreContext } from './context.js'
import { InfoObject } from './info-object.js'
import { settleIntent } from './intents.js'
import { isRandomName } from './layout.js'

type Verdict = (names: string[], object: ListedObject) => Promise<boolean>

/** Removes what interrupted operations left behind, if it was written before `before`. */
export async function removeDebris (context: StoreContext, before: number): Promise<void> {
  const { bucket, layout } = context

  async function removeOld (folder: string, isDebris: Verdict): Promise<void> {
    for await (const object of bucket.list(folder)) {
      if (object.modifiedAt >= before) continue
      if (await isDebris(object.key.slice(folder.length).split('/'), object).catch(keepIfCorrupt)) await bucket.remove(object.key)
    }
  }

  const isGone = async (id: string): Promise<boolean> => !await bucket.head(layout.info(id))

  await removeOld(layout.intents, async (names, intent) => isRandomName(names.join('/')) && settleIntent(context, intent, before))
  await removeOld(layout.segments, orphanedSegments(context))
  await removeOld(layout.waiters, async (ids) => ids.length === 2 && ids.every(isUploadId) && (await isGone(ids[0]!) || isGone(ids[1]!)))
  await removeOld(layout.claims, async (names, { key }) => {
    return /^[0-9a-f]{64}$/.test(names.join('/')) && !await claimant(context, (await bucket.readText(key))?.text)
  })
}

/** While an upload is receiving, even a segment that its record does not name may be about to count. */
function orphanedSegments (context: StoreContext): Verdict {
  let last: { id: string, info: Promise<InfoObject | undefined> } | undefined
  return async ([id, token, name, ...rest]) => {
    if (!isUploadId(id) || !isRandomName(token) || !isRandomName(name) || rest.length > 0) return false
    if (last?.id !== id) last = { id, info: InfoObject.load(context, id) }
    const record = (await last.info)?.record
    return record?.state !== 'receiving' || record.s3.token !== token
  }
}

/** What belongs to an upload whose info cannot be read stays, and does not stop the sweep. */
function keepIfCorrupt (error: unknown): false {
  if (error instanceof CorruptInfo) return false
  throw error
}
