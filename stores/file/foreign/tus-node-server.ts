import { type ForeignFormat, parseObject, toMetadata, toSize } from './format.js'

/** `<id>.json` is the `Upload` of @tus/file-store. It has no `size` while the length is deferred. */
export const tusNodeServer: ForeignFormat = {
  server: '@tus/file-store',
  sidecars: ['.json'],
  parse (id, files) {
    const info = parseObject(files.get('.json'))
    if (info.id !== id || typeof info.offset !== 'number') throw new TypeError('it does not describe this upload')
    return {
      size: info.size === undefined || info.size === null ? undefined : toSize(info.size),
      metadata: toMetadata(info.metadata),
      createdAt: Date.parse(String(info.creation_date)) || undefined
    }
  }
}
