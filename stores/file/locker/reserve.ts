import { dirname, join } from 'node:path'
import { isDiskFull } from '../../../lib/errors.js'
import type { Entry } from '../disk/entry.js'
import { makeFolder, namesIn } from '../disk/files.js'
import type { Layout } from '../layout.js'
import { isMissing, isNameTaken, readEntry } from './entries.js'
import { type Call, run } from './lock-thread.js'

const SPARE_COUNT = 8

/**
 * What the locker sets aside while the disk has room, so that a full one can still be emptied: its
 * folders, and a few spare files. A hard link to a spare takes neither a block nor an inode, and
 * like a directory it can be made only once.
 */
export class Reserve {
  readonly #layout: Layout
  readonly #spares: string[]
  #refilling?: Promise<void>
  #isComplete = false

  constructor (layout: Layout) {
    this.#layout = layout
    const folder = dirname(layout.locks)
    this.#spares = Array.from({ length: SPARE_COUNT }, (_, index) => join(folder, `lock-spare-${index}`))
  }

  get isComplete (): boolean {
    return this.#isComplete
  }

  /** Makes what is missing, as far as there is room. */
  refill (): Promise<void> {
    this.#refilling ??= this.#makeAll().finally(() => {
      this.#refilling = undefined
    })
    return this.#refilling
  }

  /** Makes the lock `path` on a full disk. Undefined if even the reserve has no room for it. */
  async makeLock (path: string): Promise<Entry | undefined> {
    const file = await leastLinked(this.#spares) ?? await leastLinked(await this.#someInfoFiles())
    const now = Date.now() / 1000
    // Touched first, or the lock would be stale from the start.
    const link = file && await tryToLink([['utimes', file, now, now], ['link', file, path], ['stat', path]])
    return link || this.#inPlaceOfSpare([['mkdir', path], ['stat', path]])
  }

  /** Makes the request `path` on a full disk. Never from an info file: release 0.1 writes over a request. */
  async makeRequest (path: string): Promise<void> {
    const link = await tryToLink([['link', this.#spares[0], path], ['stat', path]])
    if (!link) await this.#inPlaceOfSpare([['writeFile', path, ''], ['stat', path]])
  }

  async #makeAll (): Promise<void> {
    const { locks, lockRequests, disk } = this.#layout
    this.#isComplete = false
    try {
      await makeFolder(locks, disk)
      await makeFolder(lockRequests, disk)
      for (const spare of this.#spares) await makeSpare(spare)
      this.#isComplete = true
    } catch (error) {
      if (!isDiskFull(error)) throw error
    }
  }

  /** For a disk that has no hard links, as FAT, or that counts them as inodes, as tmpfs. The first spare stays. */
  async #inPlaceOfSpare (calls: Call[]): Promise<Entry | undefined> {
    for (const spare of this.#spares.slice(1)) {
      try {
        return await run<Entry>([['unlink', spare], ...calls])
      } catch (error) {
        if (!isMissing(error) && !isDiskFull(error)) throw error
      } finally {
        this.#isComplete = false
      }
    }
    return undefined
  }

  /** For a disk that was full before it had spares. The store reads nothing from the time of an info file. */
  async #someInfoFiles (): Promise<string[]> {
    const paths = []
    for await (const id of namesIn(this.#layout.infos)) {
      paths.push(this.#layout.info(id))
      if (paths.length === SPARE_COUNT) break
    }
    return paths
  }
}

/** It has content, so that its removal frees a block too. A full disk may have left it without. */
async function makeSpare (path: string): Promise<void> {
  const spare = await readEntry(path)
  // Writing to one that is in use would make a dead process's lock look fresh.
  if (spare && (spare.size > 0 || spare.nlink > 1)) return
  await run([['writeFile', path, 'Keeps room for locks on a full disk.\n']])
}

async function tryToLink (calls: Call[]): Promise<Entry | undefined> {
  try {
    return await run<Entry>(calls)
  } catch (error) {
    if (isNameTaken(error)) throw error
    return undefined
  }
}

/** The links to one file share its time, so a live lock would keep a dead one fresh. */
async function leastLinked (paths: string[]): Promise<string | undefined> {
  const entries = await Promise.all(paths.map(readEntry))
  const links = entries.map((entry) => entry?.nlink ?? Infinity)
  const fewest = Math.min(...links)
  if (fewest === Infinity) return undefined
  const candidates = paths.filter((_, index) => links[index] === fewest)
  // At random, or locks that are made at the same moment would all choose the same.
  return candidates[Math.floor(Math.random() * candidates.length)]
}
