import type { Lock } from '../../lib/contracts/locker.js'

/** A lock whose `held` is worked out each time that it is read. */
export class DerivedLock implements Lock {
  readonly #isHeld: () => boolean

  constructor (isHeld: () => boolean, readonly release: () => Promise<void>) {
    this.#isHeld = isHeld
  }

  get held (): boolean {
    return this.#isHeld()
  }
}
