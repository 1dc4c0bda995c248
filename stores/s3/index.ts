import type { ObjectSettings } from './object-settings.js'

export { S3Store, type S3StoreOptions } from './s3-store.js'

declare module '../../lib/contracts/upload-info.js' {
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type
  interface StorageChoice extends ObjectSettings {}
}
