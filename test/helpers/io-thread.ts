import { once } from 'node:events'

/** Keeps an app's `FileStore` busy enough to start the I/O thread, where the disk allows one, and waits for that. */
export async function startIoThread (app) {
  const started = []
  const onWorker = (worker) => started.push(once(worker, 'online'))
  process.on('worker', onWorker)
  await Promise.all(Array.from({ length: 1000 }, (_, index) => app.tus.get(`missing-${index}`)))
  process.off('worker', onWorker)
  await Promise.all(started)
}
