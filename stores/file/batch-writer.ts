import type { Readable } from 'node:stream'
import { releaseInOrder } from '../../lib/chunk-release.js'

/** What one upload may queue behind its running write. */
const BATCH_BYTES = 2 * 1024 * 1024
/** Once the whole process holds this much, each upload waits for the disk after every chunk. */
const PROCESS_BYTES = 16 * 1024 * 1024
/** One `writev` takes no more buffers, and a client can make chunks of a single byte. */
const BATCH_CHUNKS = 1024

let heldByProcess = 0

/**
 * Feeds `source` to `write` in batches: whatever arrives during one write goes into the next, so
 * that a fast client costs few trips to the thread pool. One write runs at a time, which keeps the
 * file free of holes. Settles only when no write is running.
 */
export function writeInBatches (source: Readable, write: (chunks: Buffer[], bytes: number) => Promise<void>): Promise<void> {
  return new Promise((resolve, reject) => {
    const release = releaseInOrder(source)
    let queue: Buffer[] = []
    let queued = 0
    let writing = false
    let ended = false
    let failure: Error | undefined

    const isFull = (): boolean => queued >= BATCH_BYTES || queue.length >= BATCH_CHUNKS || heldByProcess >= PROCESS_BYTES

    function onData (chunk: Buffer): void {
      queue.push(chunk)
      queued += chunk.length
      heldByProcess += chunk.length
      if (isFull()) source.pause()
      schedule()
    }

    function onEnd (error?: Error): void {
      if (ended) return
      ended = true
      failure = error
      schedule()
    }

    function schedule (): void {
      if (writing) return
      writing = true
      setImmediate(gather, -1)
    }

    // While each loop turn brings more, waiting lets a whole small request go out in one write.
    function gather (before: number): void {
      if (ended || queued === before || isFull()) void drain()
      else setImmediate(gather, queued)
    }

    async function drain (): Promise<void> {
      while (queue.length > 0 && !failure) {
        const chunks = queue
        const bytes = queued
        queue = []
        queued = 0
        if (heldByProcess < PROCESS_BYTES) source.resume()
        try {
          await write(chunks, bytes)
          await release(chunks)
        } catch (error) {
          ended = true
          failure = error as Error
        }
        heldByProcess -= bytes
      }
      writing = false
      if (!ended) return void source.resume()

      heldByProcess -= queued
      source.off('data', onData).pause()
      if (failure) reject(failure)
      else resolve()
    }

    source.on('error', onEnd).on('end', onEnd).on('data', onData).resume()
    const onClose = (): void => {
      if (!ended) onEnd(source.readableEnded ? undefined : source.errored ?? new Error('the source closed before its end'))
    }
    if (source.destroyed) onClose()
    else source.on('close', onClose)
  })
}
