import { rmSync } from 'node:fs'
import { TransientSet } from '../../../lib/support/transient-set.js'
import { type Entry, isDirectory } from '../disk/entry.js'
import { isTouchedSince, readEntry, removeEntry, roundingOf, touch } from './entries.js'

const LONGEST_RENEWAL_INTERVAL = 1000
/** A holder gives up this long before others may take over. */
const SAFETY_MARGIN = 500

const leasesOfProcess = new TransientSet<Lease>()
let isWatchingExit = false

/** One entry in the lock folder, which is ours for as long as we renew its time. */
export class Lease {
  readonly #path: string
  readonly #staleAfter: number
  readonly #leaveProcess: () => void
  #entry: Entry
  /** Like all times here but the entry's, by `performance.now()`. */
  #renewedAt: number
  #renewal?: Promise<void>
  #hasEnded = false

  /** `askedAt` is from before the entry was made. */
  constructor (path: string, entry: Entry, askedAt: number, staleAfter: number) {
    this.#path = path
    this.#entry = entry
    this.#renewedAt = askedAt
    this.#staleAfter = staleAfter
    this.#leaveProcess = removeAtExit(this)
  }

  get held (): boolean {
    return !this.#hasEnded && performance.now() < this.expiresAt
  }

  get expiresAt (): number {
    return this.#renewedAt + this.#staleAfter - SAFETY_MARGIN
  }

  /** Whether it is a link to a file of the reserve. */
  get isLink (): boolean {
    return !isDirectory(this.#entry)
  }

  /** A renewal that fails stays due, for as long as the lease lasts. */
  renewIfDue (): void {
    const interval = Math.min(this.#staleAfter / 4, LONGEST_RENEWAL_INTERVAL)
    if (this.#renewal || performance.now() < this.#renewedAt + interval) return
    this.#renewal = this.renew().catch(() => {}).finally(() => {
      this.#renewal = undefined
    })
  }

  async renew (): Promise<void> {
    const found = await readEntry(this.#path)
    if (!found || !this.#isOurs(found)) return this.#end()

    const askedAt = performance.now()
    const askedAtDate = Date.now()
    this.#entry = await touch(this.#path, found, this.expiresAt)
    if (!this.held) return
    // Others go by the time on the disk, so a lease is no younger than it looks.
    const lag = isTouchedSince(this.#entry, askedAtDate) ? 0 : askedAtDate - this.#entry.mtimeMs
    this.#renewedAt = askedAt - lag
  }

  async release (): Promise<void> {
    // Its touch could otherwise land on the next holder's entry.
    if (this.#renewal) await this.#renewal
    const wasHeld = this.held
    this.#end()
    if (wasHeld) await removeEntry(this.#path, this.#entry, this.expiresAt)
  }

  releaseSync (): void {
    if (this.held) rmSync(this.#path, { recursive: true })
    this.#end()
  }

  #isOurs (found: Entry): boolean {
    // The time of a link also changes with the other links to its file.
    if (this.isLink) return !isDirectory(found)
    // A successor's entry is newer. Some mounts tell an exact time at first, and a rounded one later.
    return found.mtimeMs <= this.#entry.mtimeMs + roundingOf(found)
  }

  #end (): void {
    this.#hasEnded = true
    this.#leaveProcess()
  }
}

/** Returns the function that takes this back. Signals are the app's business, and are not listened to. */
function removeAtExit (lease: Lease): () => void {
  if (!isWatchingExit) process.on('exit', releaseAll)
  isWatchingExit = true
  return leasesOfProcess.add(lease)
}

function releaseAll (): void {
  for (const lease of leasesOfProcess) {
    try {
      lease.releaseSync()
    } catch {
      // It goes stale instead.
    }
  }
}
