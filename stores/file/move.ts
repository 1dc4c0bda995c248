import { posix } from 'node:path'
import type { WriteGuard } from '../../lib/contracts/store.js'
import { AlreadyExists, DataLost, errorCode, InvalidLocation } from '../../lib/errors.js'
import { copyInto } from './disk/copy.js'
import { isDirectory, isFile } from './disk/entry.js'
import { ifPresent, isUnsupported, removeFile, renameFile, withFile } from './disk/files.js'
import { flushFile, flushFolder } from './disk/flush.js'
import { close, fstat, lstat } from './disk/syscalls.js'
import type { InfoRecord } from './info-file.js'
import type { Layout } from './layout.js'
import {
  claimant, createDataFile, explainRefusal, flushClaim, isAnothers, isInsideStore, makeFolders, MAX_NAME_BYTES,
  removeDataFile
} from './placement.js'

// A rename overwrites, and not every disk has hard links. So a move goes in four steps:
// 1. The record names the new place, as `moving`.
// 2. An empty file takes that name, which fails if it is not free, and is claimed.
// 3. The data file is renamed over the empty one.
// 4. The record gets the new place as its `file`.

/** A longer ending is no extension, and may be cut to make room for the id. */
const MAX_EXTENSION_BYTES = 32

export interface MoveContext {
  layout: Layout
  durable: boolean
  guard?: WriteGuard
  save: (changes: Partial<InfoRecord>) => Promise<void>
}

/** Moves the data file to `wanted`, or to a name like it if that is taken. */
export async function moveFile (context: MoveContext, record: InfoRecord, wanted: string): Promise<void> {
  const { id } = record
  const from = record.moving ? await endMove(context, record) : record.file
  if (!await isInPlace(context.layout, id, from)) throw new DataLost()
  if (from === wanted || from === withSuffix(wanted, id)) return

  await makeFolders(context.layout, id, wanted)
  let to = wanted
  for (let attempt = 1; to !== from && !await tryMove(context, { ...record, file: from }, to); attempt++) {
    to = withSuffix(wanted, attempt === 1 ? id : `${id}-${attempt}`)
    if (!isInsideStore(to)) throw new InvalidLocation('is taken, and too long to add the id to it')
  }
}

/** Where the bytes are, also if a move was interrupted. */
export async function currentFile (layout: Layout, { id, file, moving }: InfoRecord): Promise<string> {
  if (!moving || await isInPlace(layout, id, file)) return file
  const holder = await claimant(layout, moving.to)
  return holder === id ? moving.to : file
}

/** Of the two places of a move, clears the one where the bytes are not. Returns the other. */
export async function removeOtherPlace (layout: Layout, record: InfoRecord, guard?: WriteGuard): Promise<string> {
  const { id, file } = record
  const { to, formerClaimant } = record.moving!
  if (await currentFile(layout, record) === to) {
    await removeDataFile(layout, id, file, guard)
    return to
  }

  const stats = await ifPresent(lstat(layout.data(to)))
  const holder = await claimant(layout, to)
  const isEmptyFile = isFile(stats) && stats.size === 0
  if (holder === id) await removeDataFile(layout, id, to, guard)
  // Step 2 was cut short before its claim.
  else if (isEmptyFile && (!holder || holder === formerClaimant)) await removeFile(layout.data(to), guard)
  return file
}

/** False if the name is taken. */
async function tryMove (context: MoveContext, record: InfoRecord, to: string): Promise<boolean> {
  const { layout, durable, guard, save } = context
  const occupant = await ifPresent(lstat(layout.data(to))).catch(explainRefusal)
  if (occupant) return false

  const moving = { to, formerClaimant: await claimant(layout, to) }
  await save({ moving })
  try {
    guard?.assertLocked()
    await close(await createDataFile(layout, record.id, to, false))
  } catch (error) {
    await save({ moving: undefined })
    if (error instanceof AlreadyExists) return false
    throw error
  }
  if (durable) await flushClaim(layout, to)

  await renameFile(layout.data(record.file), layout.data(to), guard).catch((error: unknown) => {
    const cannotRename = errorCode(error) === 'EXDEV' || errorCode(error) === 'EEXIST' || isUnsupported(error)
    if (!cannotRename) throw error
    return copyAcross(context, record.file, to)
  })
  await endMove(context, { ...record, moving })
  return true
}

/** Completes a move whose bytes have arrived, and takes back any other. Returns where they are. */
async function endMove ({ layout, durable, guard, save }: MoveContext, record: InfoRecord): Promise<string> {
  const file = await removeOtherPlace(layout, record, guard)
  if (durable) await flushNames(layout, record.file, file)
  await save({ file, moving: undefined })
  return file
}

/** For a folder that another disk is mounted on, or a disk that renames over nothing. The original goes last. */
async function copyAcross ({ layout, durable, guard }: MoveContext, from: string, to: string): Promise<void> {
  await withFile(layout.data(from), 'r', (source) => withFile(layout.data(to), 'r+', async (target) => {
    const { size } = await fstat(source)
    await copyInto(target, 0, source, size, guard)
    if (durable) await flushFile(target)
  }))
  if (durable) await flushNames(layout, to)
  await removeFile(layout.data(from), guard)
}

async function isInPlace (layout: Layout, id: string, file: string): Promise<boolean> {
  const stats = await ifPresent(lstat(layout.data(file)))
  return stats !== undefined && !isDirectory(stats) && !await isAnothers(layout, id, file)
}

async function flushNames (layout: Layout, ...files: string[]): Promise<void> {
  const folders = new Set(files.flatMap((file) => layout.foldersAbove(file)))
  await Promise.all([...folders].map((folder) => ifPresent(flushFolder(folder))))
}

/** `a/b.txt` becomes `a/b-<suffix>.txt`. A name that would get too long loses its last letters. */
function withSuffix (file: string, suffix: string): string {
  const { dir, base, ext } = posix.parse(file)
  const extension = Buffer.byteLength(ext) > MAX_EXTENSION_BYTES ? '' : ext
  const ending = `-${suffix}${extension}`
  const letters = [...base.slice(0, base.length - extension.length)]
  while (Buffer.byteLength(letters.join('') + ending) > MAX_NAME_BYTES) letters.pop()
  return posix.join(dir, letters.join('') + ending)
}
