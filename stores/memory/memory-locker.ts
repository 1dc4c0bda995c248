import type { StoreComposer } from '../../lib/composer.js'
import type { Lock, Locker, LockRequest } from '../../lib/contracts/locker.js'

/** One client has one or two requests in flight per upload. More are turned away at once. */
const MAX_WAITERS = 32

interface Queue {
  /** Cleared at the end, or the outgrown tables of the map would keep whole requests from the collector. */
  holder?: LockRequest
  waiters: Set<() => void>
}

/** Locks within one process, granted in the order in which they were asked for. */
export class MemoryLocker implements Locker {
  readonly #queues = new Map<string, Queue>()

  useIn (composer: StoreComposer): void {
    composer.useLocker(this)
  }

  async lock (key: string, request: LockRequest): Promise<Lock | undefined> {
    const queue = this.#queues.get(key)
    if (!queue) return this.#grant(key, { holder: request, waiters: new Set() })
    if (request.timeout === 0 || queue.waiters.size >= MAX_WAITERS) return undefined

    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        queue.waiters.delete(takeTurn)
        resolve(undefined)
      }, request.timeout)
      const takeTurn = (): void => {
        clearTimeout(timer)
        queue.waiters.delete(takeTurn)
        queue.holder = request
        resolve(this.#grant(key, queue))
        if (queue.waiters.size > 0) request.onReleaseRequested()
      }
      queue.waiters.add(takeTurn)
      queue.holder?.onReleaseRequested()
    })
  }

  #grant (key: string, queue: Queue): Lock {
    this.#queues.set(key, queue)
    const lock = {
      held: true,
      release: async () => {
        if (!lock.held) return
        lock.held = false
        queue.holder = undefined
        const [next] = queue.waiters
        if (next) next()
        else this.#queues.delete(key)
      }
    }
    return lock
  }
}
