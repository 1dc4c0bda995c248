import type { NewUpload, UploadInfo } from '../contracts/upload-info.js'
import { holderOf } from '../errors.js'
import type { Caller } from '../mount/caller.js'
import { extend } from '../support/extend.js'
import { type Creation, describeRequested, firstNotes } from './creation/describe.js'
import { freePlace } from './creation/free-place.js'
import { applyChoices, reportCreateError, runPreCreate } from './creation/pre-create.js'
import { findRepeatedJoin, findRepeatedUpload } from './creation/repeat.js'
import { UploadInsertion } from './creation/upload-insertion.js'
import type { Standing } from './finish/finish-if-complete.js'
import { joinFinalsAndReport, type Outcome } from './outcome.js'
import { runOnAuthorize } from './state/access.js'

/** POST: makes an upload, takes its first bytes if it brings any, and finishes it if those are all. */
export async function create (caller: Caller, creation: Creation): Promise<Outcome> {
  await runOnAuthorize(caller, 'create')
  await creation.validate?.()
  const earlierJoin = await findRepeatedJoin(caller, creation)
  if (earlierJoin) return answerAgain(caller, earlierJoin, creation)

  const requested = await describeRequested(caller, creation)
  const chosen = await runPreCreate(caller, applyChoices(requested, creation.choices ?? {}))
  const isIdChosen = chosen.id !== requested.id
  const notes = firstNotes(caller, creation, isIdChosen || chosen.storage !== undefined)
  const planned = extend(chosen, { notes })

  const insertion = new UploadInsertion(caller, planned, creation, isIdChosen)
  try {
    const standing = await insertInFreePlace(caller, insertion, planned)
    return await joinFinalsAndReport(caller, standing)
  } catch (error) {
    if (insertion.inserted) throw error
    reportCreateError(caller, planned, error)
    const holderId = holderOf(error)
    const earlier = holderId && await findRepeatedUpload(caller, holderId, planned, creation)
    if (!earlier) throw error
    return answerAgain(caller, earlier, creation)
  }
}

async function insertInFreePlace (caller: Caller, insertion: UploadInsertion, planned: NewUpload): Promise<Standing> {
  try {
    return await insertion.run()
  } catch (error) {
    const holderId = insertion.inserted ? undefined : holderOf(error)
    const isFreed = holderId && await freePlace(caller, holderId, planned)
    if (!isFreed) throw error
    return insertion.run()
  }
}

/** For the repeat of a request whose answer was lost. */
async function answerAgain (caller: Caller, info: UploadInfo, { announce }: Creation): Promise<Outcome> {
  caller.onInfo?.(info)
  const outcome = await joinFinalsAndReport(caller, { info })
  announce?.(outcome)
  return { ...outcome, isRepeat: true }
}
