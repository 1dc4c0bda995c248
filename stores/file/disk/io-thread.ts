import { isMainThread } from 'node:worker_threads'
import type { WriteGuard } from '../../../lib/contracts/store.js'
import { type Call, CallThread } from './call-thread.js'

// Waking a thread of Node's pool costs more than a small call on a local disk does. So a busy process
// gives such calls to one thread of its own, which takes many of them in one message.

/** The thread costs memory, so it starts only when a second has brought this many calls. */
const BUSY_CALLS = 500
/** The thread declines a call that has waited this long. While it is that far behind, new ones go past it. */
const LONGEST_WAIT = 25

export type SmallCall = Call<
  'open' | 'closeIfQuick' | 'stat' | 'lstat' | 'fstat' | 'link' | 'unlinkIfSmall' | 'readBytes' | 'writeContent'
>

export class IoThread {
  /** Null once it is ruled out. */
  #thread?: CallThread | null
  #recentCalls = 0
  #countedSince = 0

  /** Makes `call` on the thread, or else leaves it to `viaPool`. Never for a call that waits for the device. */
  run<T> (call: SmallCall, viaPool: () => Promise<T>, guard?: WriteGuard, content?: Buffer[]): Promise<T> {
    const now = performance.now()
    if (this.#thread === undefined) this.#startIfBusy(now)
    const thread = this.#thread
    if (!thread?.isPrompt(now)) return viaPool()
    return new Promise((resolve, reject) => {
      const handBack = (): void => resolve(viaPool())
      thread.add({ calls: [call], content, notAfter: now + LONGEST_WAIT, guard, resolve, reject, handBack })
    })
  }

  /** For a process that uses a network disk, where every call waits, and several have to wait at once. */
  ruleOut (): void {
    this.#thread = null
  }

  #startIfBusy (now: number): void {
    if (now - this.#countedSince > 1000) {
      this.#countedSince = now
      this.#recentCalls = 0
    }
    this.#recentCalls++
    if (this.#recentCalls < BUSY_CALLS) return
    // A worker that ends closes what it has opened, unaware that another thread has done so already.
    // And a new thread would not be bound by Node's permission model.
    const isSafe = isMainThread && !('permission' in process)
    this.#thread = isSafe ? CallThread.start() ?? null : null
  }
}

export const ioThread = new IoThread()
