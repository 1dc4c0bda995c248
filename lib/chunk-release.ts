import type { Readable } from 'node:stream'
import { MessageChannel, type MessagePort } from 'node:worker_threads'

// Node's HTTP parser allocates a buffer for every body chunk, and leaving those to the collector
// costs more than writing them to disk. Transferring one into a closed port frees it at once. Any
// other reference to it is left empty, so this is done only for a stream with a single reader.

const releasable = new WeakSet<Readable>()
let closedPort: MessagePort | undefined

/** Declares that nobody but the next reader of `source` holds its chunks. */
export function allowRelease (source: Readable): void {
  releasable.add(source)
  onSecondReader(source, () => forbidRelease(source))
}

export function forbidRelease (source: Readable): void {
  releasable.delete(source)
}

/** Calls `listener` if `stream` has, or ever gets, a reader besides one `data` listener. */
export function onSecondReader (stream: Readable, listener: () => void): void {
  let readers = stream.listenerCount('data') + stream.listenerCount('readable')
  if (readers > 0) return listener()
  stream.on('newListener', (event) => {
    if (event === 'readable' || (event === 'data' && ++readers > 1)) listener()
  })
}

/** For a store that is done with chunks from the `data` events of `source`: frees them if that is safe. */
export function releaseChunks (source: Readable, chunks: readonly Buffer[]): void {
  if (!releasable.has(source)) return
  const buffers: ArrayBuffer[] = []
  for (const { buffer, byteLength } of chunks) {
    if (byteLength > 0 && byteLength === buffer.byteLength) buffers.push(buffer as ArrayBuffer)
  }
  closedPort ??= prepare()
  closedPort.postMessage(null, buffers)
}

function prepare (): MessagePort {
  const port = new MessageChannel().port1
  port.close()
  // glibc would hand each freed batch back to the system, and fault it in again for the next. It
  // keeps twice the size of the largest block that it has seen freed, so it is shown a large one.
  port.postMessage(null, [new ArrayBuffer(4 * 1024 * 1024)])
  return port
}
