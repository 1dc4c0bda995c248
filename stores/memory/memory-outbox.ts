import type { Outbox } from '../../lib/contracts/store.js'

export class MemoryOutbox implements Outbox {
  readonly #ids = new Set<string>()

  async add (id: string): Promise<void> {
    this.#ids.add(id)
  }

  async has (id: string): Promise<boolean> {
    return this.#ids.has(id)
  }

  async remove (id: string): Promise<void> {
    this.#ids.delete(id)
  }

  async* list (): AsyncIterable<string> {
    yield* [...this.#ids]
  }
}
