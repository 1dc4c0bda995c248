import { basename, isAbsolute, join, relative, sep } from 'node:path'
import type { WriteGuard } from '../../lib/contracts/store.js'
import { isUploadId } from '../../lib/contracts/upload-info.js'
import { AlreadyExists, errorCode, InvalidLocation, takenBy } from '../../lib/errors.js'
import { isDirectory } from './disk/entry.js'
import {
  createFile, exists, ifPresent, makeFolder, readSmallFile, removeFile, withFile, writeSmallFile
} from './disk/files.js'
import { flushFile, flushFolder } from './disk/flush.js'
import { close, lstat } from './disk/syscalls.js'
import { type Layout, PRIVATE_FOLDER } from './layout.js'

export const MAX_NAME_BYTES = 255
const MAX_PATH_BYTES = 1024
/** Windows and exFAT answer ENOENT, even in a folder that has just been made. */
const BAD_NAME = new Set(['EILSEQ', 'EINVAL', 'ENAMETOOLONG', 'ENOENT'])
const GENERATED_ID = /^[0-9a-f]{32}$/
// eslint-disable-next-line no-control-regex
const FORBIDDEN_CHARACTER = process.platform === 'win32' ? /[\x00-\x1f\\:*?"<>|]/ : /[\x00-\x1f\\]/

/** Whether `file` is a plain relative path that stays in the store and out of its private folder. */
export function isInsideStore (file: unknown): file is string {
  if (typeof file !== 'string' || FORBIDDEN_CHARACTER.test(file)) return false
  if (Buffer.byteLength(file) > MAX_PATH_BYTES) return false
  const names = file.split('/')
  return names[0]?.toLowerCase() !== PRIVATE_FOLDER && names.every(isPlainName)
}

function isPlainName (name: string): boolean {
  return name !== '' && name !== '.' && name !== '..' && Buffer.byteLength(name) <= MAX_NAME_BYTES
}

/** Turns the path that an app chose into one relative to the root. */
export function chosenFile (layout: Layout, path: unknown): string {
  const file = typeof path === 'string' ? fromRoot(layout, path) : undefined
  if (!isInsideStore(file)) throw new InvalidLocation('is not a usable path inside the store')
  return file
}

function fromRoot (layout: Layout, path: string): string {
  const relativePath = isAbsolute(path) ? relative(layout.root, path) : path
  return relativePath.replaceAll(sep, '/').replace(/^\.\//, '')
}

/** Creates and opens the empty data file of upload `id`, never over another file or through a link. */
export async function createDataFile (layout: Layout, id: string, file: string, durable: boolean): Promise<number> {
  const path = layout.data(file)
  if (file.includes('/')) await makeFolders(layout, id, file)
  const fd = await createFile(path, layout.disk).catch(async (error: unknown) => {
    const holder = errorCode(error) === 'EEXIST' ? await claimant(layout, file) : undefined
    if (isUploadId(holder)) throw takenBy(holder)
    return explainRefusal(error)
  })
  if (file === id && GENERATED_ID.test(id)) return fd
  try {
    const formerClaimant = await claimant(layout, file)
    for (const claim of layout.claimsOn(file)) await writeSmallFile(claim, id, layout.disk)
    // A claim that a power cut takes away does no harm, unless that brings an older one back.
    if (durable && formerClaimant) await flushClaim(layout, file)
    return fd
  } catch (error) {
    await close(fd)
    await removeFile(path)
    throw error
  }
}

/** Turns the file system's objections to a name into answers for the client. */
export function explainRefusal (error: unknown): never {
  const code = errorCode(error) ?? ''
  if (code === 'EEXIST') throw new AlreadyExists()
  if (BAD_NAME.has(code)) throw new InvalidLocation('is not a name that the file system takes', { cause: error })
  throw error
}

/**
 * The upload that last chose this name. A finished file may be moved away and its name taken by a
 * new upload, whose bytes the old one must then neither serve nor delete.
 */
export async function claimant (layout: Layout, file: string): Promise<string | undefined> {
  if (!layout.disk.isKnown) await layout.learnDisk()
  for (const claim of layout.claimsOn(file)) {
    const id = await readSmallFile(claim)
    if (id?.length) return id.toString()
  }
  return undefined
}

export async function isAnothers (layout: Layout, id: string, file: string): Promise<boolean> {
  const holder = await claimant(layout, file) ?? id
  return holder !== id
}

export async function flushClaim (layout: Layout, file: string): Promise<void> {
  const flushes = layout.claimsOn(file).map((claim) => withFile(claim, 'r+', flushFile))
  await Promise.all([...flushes, flushFolder(layout.claims)])
}

/** Removes `file` and the claim on it, unless they are another upload's by now. */
export async function removeDataFile (layout: Layout, id: string, file: string, guard?: WriteGuard): Promise<void> {
  // Looked at before the claim: a name that is free now may be taken at any moment.
  const stats = await ifPresent(lstat(layout.data(file)))
  const holder = await claimant(layout, file)
  if ((holder ?? id) !== id) return
  if (stats && !isDirectory(stats)) await removeFile(layout.data(file), guard)
  for (const claim of holder ? layout.claimsOn(file) : []) await removeFile(claim, guard)
}

/** Makes the folders on the way to `file`, for upload `id`, whose info file exists. */
export async function makeFolders (layout: Layout, id: string, file: string): Promise<void> {
  const folders = layout.foldersAbove(file).slice(1)
  // Disks that ignore case know the private folder by further names, such as `.tus.` and `TUS~1`.
  const isPrivate = layout.disk.ignoresCase && folders[0] && await exists(join(folders[0], basename(layout.infos), id))
  if (isPrivate) throw new InvalidLocation('is not a usable path inside the store')

  for (const folder of folders) {
    await makeFolder(folder, layout.disk).catch(explainRefusal)
    const stats = await lstat(folder)
    if (!isDirectory(stats)) throw new InvalidLocation('leads through a file or a link')
  }
}
