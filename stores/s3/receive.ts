import type { Readable } from 'node:stream'
import { TooLarge } from '../../lib/errors.js'
import { type Draft, PARALLEL_PARTS } from './draft.js'
import { Inflow } from './inflow.js'
import { OrderedJobs } from './jobs.js'
import type { MemoryBudget } from './memory-budget.js'

const SMALLEST_BUFFER = 256 * 1024

/**
 * Adds all of `source` to `draft`, sending one buffer while the next fills. Settles only when no
 * request is running, and leaves a draft without gaps even if it fails.
 *
 * A part can be overwritten by a request that lands late, while a segment cannot. So `staged`
 * bytes, which may yet prove wrong, only ever go into segments.
 */
export async function receive (draft: Draft, source: Readable, budget: MemoryBudget, { staged, length }: { staged: boolean, length?: number }): Promise<void> {
  const inflow = new Inflow(source)
  const jobs = new OrderedJobs(PARALLEL_PARTS, (error) => inflow.fail(error))
  let position = draft.offset
  /** How much to buffer at once. A small chunk, or a sender too slow to keep a part's worth, gets less. */
  let appetite = length || Infinity

  try {
    // Memory is asked for only once there is a byte for it, so a silent client holds none.
    while (await inflow.hasMore()) {
      if (position >= draft.capacity) throw new TooLarge(draft.capacity)
      await jobs.vacancy()
      const { index, start, end } = draft.partAt(position)
      const holdsPart = appetite >= end - position
      const buffer = await budget.borrow(holdsPart ? end - start : appetite)
      // The front is left free for the bytes of this part that are in the tail.
      const room = holdsPart ? buffer.subarray(position - start) : buffer
      const filled = await inflow.fill(room, () => budget.isContended).catch((error: unknown) => {
        budget.giveBack(buffer)
        throw error
      })
      position += filled
      appetite = filled === room.length ? appetite * 2 : Math.max(filled, SMALLEST_BUFFER)

      if (holdsPart && position === end && !staged) {
        const front = room.length < buffer.length ? [...draft.content.tail] : []
        jobs.add(budget.spend(buffer, async () => {
          await draft.segments.read(front, buffer)
          return draft.putPart(index, buffer)
        }), (hash) => {
          draft.addPart(hash)
          return draft.saveIfDue()
        })
      } else {
        jobs.add(budget.spend(buffer, () => draft.segments.put(room.subarray(0, filled))), (segment) => draft.addSegment(segment))
        if (staged) continue
        await jobs.drain()
        await draft.tidy()
        await draft.saveIfDue()
      }
    }
    await jobs.drain()
  } finally {
    inflow.close()
    await jobs.settle()
  }
}
