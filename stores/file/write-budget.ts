/** What one upload may queue behind its running write. */
export const BATCH_BYTES = 2 * 1024 * 1024
/** This also bounds what one loop turn reads, and so how long the app's other routes wait. */
const PROCESS_BYTES = 8 * 1024 * 1024
const NUDGE_INTERVAL = 100

export interface Waiter {
  /** There is room for a batch. */
  onTurn (): void
  /** The wait is long: take a single chunk, and keep the place in line. */
  onNudge (): void
}

/**
 * The bytes that all uploads hold for the disk. When those are too many, uploads take turns: a few
 * whole batches cost far less than a chunk from everyone.
 */
class WriteBudget {
  /** No turn has come for a while, so a disk may have stalled. Uploads to other disks should not wait for it. */
  isStuck = false
  #held = 0
  readonly #line = new Set<Waiter>()
  #isCalling = false
  #turnsSinceNudge = 0
  #nudges?: NodeJS.Timeout

  get isSpent (): boolean {
    return this.#held >= PROCESS_BYTES
  }

  /** Whether an upload may read on without waiting for a turn. */
  get isOpen (): boolean {
    return !this.isSpent && this.#line.size === 0
  }

  take (bytes: number): void {
    this.#held += bytes
  }

  giveBack (bytes: number): void {
    this.#held -= bytes
    this.#callSoon()
  }

  /** Someone who is in line already keeps the place. */
  join (waiter: Waiter): void {
    this.#line.add(waiter)
    this.#nudges ??= setInterval(() => this.#nudge(), NUDGE_INTERVAL).unref()
    this.#callSoon()
  }

  leave (waiter: Waiter): void {
    if (!this.#line.delete(waiter) || this.#line.size > 0) return
    clearInterval(this.#nudges)
    this.#nudges = undefined
    this.isStuck = false
  }

  get #freeBatches (): number {
    return Math.floor((PROCESS_BYTES - this.#held) / BATCH_BYTES)
  }

  /** Once per loop turn, since those who were called take their bytes only in the next. */
  #callSoon (): void {
    if (this.#isCalling || this.#line.size === 0 || this.#freeBatches < 1) return
    this.#isCalling = true
    setImmediate(() => this.#call())
  }

  #call (): void {
    let turns = this.#freeBatches
    for (const waiter of this.#line) {
      if (turns-- < 1) break
      this.leave(waiter)
      this.isStuck = false
      this.#turnsSinceNudge++
      waiter.onTurn()
    }
    this.#isCalling = false
    this.#callSoon()
  }

  #nudge (): void {
    this.isStuck = this.#turnsSinceNudge === 0
    this.#turnsSinceNudge = 0
    for (const waiter of this.#line) waiter.onNudge()
  }
}

export const writeBudget = new WriteBudget()
