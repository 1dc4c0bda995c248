import { TooLarge } from '../../lib/errors.js'

export const MIB = 1024 * 1024
export const MIN_PART_SIZE = 5 * MIB
/** S3 would take 5 GiB, but the SDK hashes a body in one call to sign it, and Node refuses that from 2 GiB on. */
export const MAX_PART_SIZE = 2047 * MIB
export const MAX_PARTS = 10_000

export interface PartLimits {
  partSize: number
  /** A part is sent from memory, so it has to fit the budget. */
  largestPart: number
  maxParts: number
}

/** The size of every part but the last. Throws if an upload of `size` bytes cannot fit. */
export function partSizeFor (size: number | undefined, { partSize, largestPart, maxParts }: PartLimits): number {
  if (size === undefined || size <= partSize * maxParts) return partSize
  if (size > largestPart * maxParts) throw new TooLarge(largestPart * maxParts)
  return Math.min(Math.ceil(size / maxParts / MIB) * MIB, largestPart)
}
