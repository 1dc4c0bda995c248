import { posix } from 'node:path'
import type { ConcatRole } from '../../../lib/contracts/upload-info.js'
import { type ForeignFormat, parseObject, toMetadata, toSize } from './format.js'

/** `<id>.info` is Go's `FileInfo` as JSON. Its `Offset` is not kept up to date. */
export const tusd: ForeignFormat = {
  server: 'tusd',
  sidecars: ['.info'],
  parse (id, files) {
    const info = parseObject(files.get('.info'))
    if (info.ID !== id) throw new TypeError('it describes another upload')
    const { Path, InfoPath } = toMetadata(info.Storage)
    return {
      size: info.SizeIsDeferred ? undefined : toSize(info.Size),
      metadata: toMetadata(info.MetaData),
      concat: concatOf(info),
      paths: Path ? [Path, ...afterMove(id, Path, InfoPath)] : undefined
    }
  }
}

function concatOf ({ IsPartial, IsFinal, PartialUploads }: Record<string, unknown>): ConcatRole | undefined {
  if (IsPartial) return { role: 'partial', header: 'partial' }
  if (!IsFinal) return undefined
  const parts = Array.isArray(PartialUploads) ? PartialUploads.map(String) : []
  return { role: 'final', header: `final;${parts.join(' ')}`, parts }
}

/** tusd records the path that it saw, which is another one where the folder was mounted elsewhere. */
function afterMove (id: string, path: string, infoPath: string | undefined): string[] {
  const slashed = (text: string): string => text.replaceAll('\\', '/')
  if (infoPath) return [posix.relative(posix.dirname(slashed(infoPath)), slashed(path))]
  return posix.basename(slashed(path)) === id ? [id] : []
}
