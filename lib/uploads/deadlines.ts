import { ShuttingDown } from '../errors.js'
import { LONGEST_TIMER } from '../option-rules.js'

/** Bounds every wait for code that is not ours, and cuts them all short at shutdown. */
export class Deadlines {
  readonly #waiting = new Set<(error: Error) => void>()
  #longest = LONGEST_TIMER

  /** Settles like `work`, or rejects with `expired()` after `ms`. The work itself runs on. */
  within<T> (work: Promise<T>, ms: number, expired: () => Error): Promise<T> {
    return new Promise((resolve, reject) => {
      const stopWaiting = (): void => {
        clearTimeout(timer)
        this.#waiting.delete(fail)
      }
      const fail = (error: Error): void => {
        stopWaiting()
        reject(error)
      }
      const timer = setTimeout(() => fail(expired()), Math.min(ms, this.#longest))
      this.#waiting.add(fail)
      work.then((value) => {
        stopWaiting()
        resolve(value)
      }, fail)
    })
  }

  /** Fails every wait, and gives those that follow no more than `grace`. */
  expireAll (grace: number): void {
    this.#longest = grace
    for (const fail of this.#waiting) fail(new ShuttingDown())
  }
}

/** Resolves when `work` has settled, or after `ms` at the latest. */
export function waitAtMost (work: Promise<unknown>, ms: number): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      clearTimeout(timer)
      resolve()
    }
    const timer = setTimeout(done, ms)
    work.then(done, done)
  })
}
