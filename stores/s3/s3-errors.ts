interface S3Error {
  name?: string
  $metadata?: { httpStatusCode?: number }
}

const nameOf = (error: unknown): string => (error as S3Error | undefined)?.name ?? ''
const statusOf = (error: unknown): number | undefined => (error as S3Error | undefined)?.$metadata?.httpStatusCode

/** No such object or multipart upload. Servers mix these names up; a missing bucket is not among them. */
export function isMissing (error: unknown): boolean {
  return ['NoSuchKey', 'NoSuchUpload', 'NotFound'].includes(nameOf(error))
}

/** The condition of a write did not hold. For `If-Match` on an object that is gone, AWS says `NoSuchKey`. */
export function isConflict (error: unknown): boolean {
  return statusOf(error) === 412 || isRace(error) || nameOf(error) === 'NoSuchKey'
}

/** AWS could not decide a condition, because the key changed during the request. */
export function isRace (error: unknown): boolean {
  return nameOf(error) === 'ConditionalRequestConflict'
}

export function isNotImplemented (error: unknown): boolean {
  return statusOf(error) === 501
}

export function isInvalidPart (error: unknown): boolean {
  return nameOf(error) === 'InvalidPart'
}

export function isFull (error: unknown): boolean {
  return statusOf(error) === 507 || nameOf(error) === 'QuotaExceeded'
}

/** Turns "it does not exist" into undefined. */
export function ifPresent<T> (work: Promise<T>): Promise<T | undefined> {
  return work.catch((error: unknown) => {
    if (isMissing(error)) return undefined
    throw error
  })
}
