import type { Lock } from '../../lib/contracts/locker.js'

export interface LeaseActions {
  /** Starts the lease time anew. False if the lock is no longer this holder's. */
  renew (): Promise<boolean>
  free (): Promise<void>
  onLost (): void
}

const RENEWALS_PER_LEASE = 5
/** The rest of the lease is for writes that are under way, and for clocks that differ in speed. */
const TRUSTED_SHARE = 0.8

/**
 * A lock that lasts while it is renewed. Time counts from when a command was sent, the earliest
 * moment at which Redis can have run it.
 */
export class Lease implements Lock {
  readonly #duration: number
  readonly #actions: LeaseActions
  readonly #renewal: NodeJS.Timeout
  #expiry?: NodeJS.Timeout
  #trustedUntil = 0
  #ended = false
  #released?: Promise<void>

  constructor (duration: number, sentAt: number, actions: LeaseActions) {
    this.#duration = duration
    this.#actions = actions
    this.#renewal = setInterval(() => void this.#renew(), duration / RENEWALS_PER_LEASE).unref()
    this.#trustFrom(sentAt)
  }

  get held (): boolean {
    return !this.#ended && performance.now() < this.#trustedUntil
  }

  release (): Promise<void> {
    this.#end()
    return this.#released ??= this.#actions.free()
  }

  /** Leaves the key for `release`, which comes when the holder's last write has ended. */
  lose (): void {
    if (this.#ended) return
    this.#end()
    this.#actions.onLost()
  }

  async #renew (): Promise<void> {
    if (!this.held) return this.lose()
    const sentAt = performance.now()
    // An error decides nothing: a later renewal may still be in time.
    const isOurs = await this.#actions.renew().catch(() => undefined)
    if (isOurs === false || !this.held) this.lose()
    else if (isOurs) this.#trustFrom(sentAt)
  }

  #trustFrom (sentAt: number): void {
    this.#trustedUntil = sentAt + this.#duration * TRUSTED_SHARE
    clearTimeout(this.#expiry)
    this.#expiry = setTimeout(() => this.lose(), Math.max(this.#trustedUntil - performance.now(), 0)).unref()
  }

  #end (): void {
    this.#ended = true
    clearInterval(this.#renewal)
    clearTimeout(this.#expiry)
  }
}
