import type { ExpiryCutoffs } from './store.js'
import type { UploadInfo } from './upload-info.js'

type Dated = Pick<UploadInfo, 'state' | 'concat' | 'createdAt' | 'finishedAt'>

/** Finished, and a file in its own right: a partial is only ever raw material. */
export function isAccepted (info: Pick<UploadInfo, 'state' | 'concat'>): boolean {
  return info.state === 'finished' && info.concat?.role !== 'partial'
}

/** The test that `Expirer.listDue` applies to each upload. */
export function mayBeDue (info: Dated, { createdBefore, finishedBefore }: ExpiryCutoffs): boolean {
  if (!isAccepted(info)) return info.createdAt < createdBefore
  return finishedBefore !== undefined && (info.finishedAt ?? info.createdAt) < finishedBefore
}
