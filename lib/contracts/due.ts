import type { ExpiryCutoffs } from './store.js'
import { isAccepted, type UploadInfo } from './upload-info.js'

type Dated = Pick<UploadInfo, 'state' | 'concat' | 'createdAt' | 'finishedAt'>

/** The test that `Expirer.listDue` applies to each upload. */
export function mayBeDue (info: Dated, { createdBefore, finishedBefore }: ExpiryCutoffs): boolean {
  if (!isAccepted(info)) return info.createdAt < createdBefore
  return finishedBefore !== undefined && (info.finishedAt ?? info.createdAt) < finishedBefore
}
