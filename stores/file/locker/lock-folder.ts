import { sep } from 'node:path'
import { isDiskFull } from '../../../lib/errors.js'
import { type Entry, isDirectory } from '../disk/entry.js'
import { makeFolder } from '../disk/files.js'
import type { Layout } from '../layout.js'
import { isMissing, isNameTaken, isTouchedSince, listNames, readEntry, removeEntry } from './entries.js'
import { Lease } from './lease.js'
import { type Call, run } from './lock-thread.js'
import type { Reserve } from './reserve.js'

/**
 * Single attempts at the locks in one folder. Processes of every release share these rules: a lock is a
 * directory named by its key, it is stale once its time is `staleAfter` ago, and only the holder of the
 * lock `<key>~` may remove a stale one. A file would be cheaper, but release 0.1 cannot remove a stale one.
 */
export class LockFolder {
  readonly #layout: Layout
  readonly #staleAfter: number
  readonly #reserve: Reserve

  constructor (layout: Layout, staleAfter: number, reserve: Reserve) {
    this.#layout = layout
    this.#staleAfter = staleAfter
    this.#reserve = reserve
  }

  async tryLock (key: string): Promise<Lease | undefined> {
    const lease = await this.#tryCreate(key)
    if (lease) return lease
    const wasStale = await this.#removeIfStale(key)
    return wasStale ? this.#tryCreate(key) : undefined
  }

  async removeStale (): Promise<void> {
    for (const key of await listNames(this.#layout.locks)) await this.#removeIfStale(key)
  }

  async #tryCreate (key: string): Promise<Lease | undefined> {
    if (!this.#reserve.isComplete) await this.#reserve.refill()
    const path = this.#layout.locks + sep + key
    const askedAt = performance.now()
    const askedAtDate = Date.now()
    const entry = await this.#makeEntry(path).catch(ignoreTaken)
    if (!entry) return undefined

    const lease = new Lease(path, entry, askedAt, this.#staleAfter)
    let isUsable = false
    try {
      // A disk that rounds, or whose clock is behind, makes a new entry look old.
      if (!isTouchedSince(entry, askedAtDate)) await lease.renew()
      // The disk may have taken so long that the entry is another's by now. If not, it goes stale.
      isUsable = lease.held
    } finally {
      if (!isUsable) await lease.release()
    }
    return isUsable ? lease : undefined
  }

  async #makeEntry (path: string): Promise<Entry> {
    try {
      return await run<Entry>([['mkdir', path], ['stat', path]])
    } catch (error) {
      if (isMissing(error)) {
        // Somebody has removed the folder, or there was no room for it. Then this fails with the cause.
        await makeFolder(this.#layout.locks, this.#layout.disk)
        await this.#reserve.refill()
        return run<Entry>([['mkdir', path], ['stat', path]])
      }
      const entry = isDiskFull(error) ? await this.#reserve.makeLock(path) : undefined
      if (!entry) throw error
      return entry
    }
  }

  async #removeIfStale (key: string): Promise<boolean> {
    const path = this.#layout.locks + sep + key
    const seen = await readEntry(path)
    if (!seen || !this.#isStale(seen)) return false

    // Without the guard, a slow contender could remove the new lock of a quick one.
    const guard = await this.tryLock(`${key}~`)
    if (!guard) return false
    try {
      const entry = await rereadEntry(path, seen)
      if (!entry) return true
      if (!this.#isStale(entry)) return false
      await removeEntry(path, entry, guard.expiresAt)
      return true
    } finally {
      await guard.release()
    }
  }

  #isStale (entry: Entry): boolean {
    return entry.mtimeMs < Date.now() - this.#staleAfter
  }
}

function ignoreTaken (error: unknown): undefined {
  if (!isNameTaken(error)) throw error
}

/** NFS answers `stat` from a cache, which only opening the entry renews. */
async function rereadEntry (path: string, seen: Entry): Promise<Entry | undefined> {
  const open: Call = isDirectory(seen) ? ['readdir', path] : ['readFile', path, 'utf8']
  // It may have been removed or replaced, which the `stat` will show.
  await run([open]).catch(() => {})
  return readEntry(path)
}
