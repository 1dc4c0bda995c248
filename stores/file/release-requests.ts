import { readdir } from 'node:fs/promises'
import { join } from 'node:path'
import { isOlderThan, namesIn, removeFile, writeSmallFile } from './io.js'

const POLL_INTERVAL = 100

/**
 * Asks lock holders in other processes to let go, by an empty file per key. One poll of the folder
 * serves all holders of a process, and it works on network disks, where file watching does not.
 */
export class ReleaseRequests {
  readonly #folder: string
  readonly #holders = new Map<string, () => void>()
  #polling = false

  constructor (folder: string) {
    this.#folder = folder
  }

  send (key: string): Promise<void> {
    return writeSmallFile(join(this.#folder, key))
  }

  withdraw (key: string): Promise<void> {
    return removeFile(join(this.#folder, key))
  }

  listen (key: string, onRequest: () => void): void {
    this.#holders.set(key, onRequest)
    if (!this.#polling) this.#schedule()
  }

  stopListening (key: string): void {
    this.#holders.delete(key)
  }

  async removeOlderThan (time: number): Promise<void> {
    for await (const key of namesIn(this.#folder)) {
      if (await isOlderThan(join(this.#folder, key), time)) await this.withdraw(key)
    }
  }

  #schedule (): void {
    this.#polling = this.#holders.size > 0
    if (!this.#polling) return
    // A failed poll is repeated, and a waiter that is never heard gets its timeout.
    setTimeout(() => void this.#poll().catch(() => {}).then(() => this.#schedule()), POLL_INTERVAL).unref()
  }

  async #poll (): Promise<void> {
    // A request in this listing is not meant for someone who took the lock while it was read.
    const holders = new Map(this.#holders)
    for (const key of await readdir(this.#folder)) {
      const onRequest = holders.get(key)
      if (!onRequest || onRequest !== this.#holders.get(key)) continue
      onRequest()
      await this.withdraw(key)
    }
  }
}
