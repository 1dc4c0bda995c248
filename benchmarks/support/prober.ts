// A thread of its own, so that what it measures is the server and not the busy load client.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads'
import { Connection } from './connection.js'

interface Probe {
  port: number
  method: string
  path: string
}

/** Repeats a request every 2 ms while `work` runs, and returns its latencies in ms. */
export async function latenciesDuring (probe: Probe, work: () => Promise<unknown>): Promise<number[]> {
  const worker = new Worker(import.meta.filename, { workerData: probe })
  await once(worker, 'message')
  try {
    await work()
    worker.postMessage('stop')
    return (await once(worker, 'message') as [number[]])[0]
  } finally {
    await worker.terminate()
  }
}

if (!isMainThread) {
  const { port, method, path } = workerData as Probe
  const connection = new Connection(port)
  const latencies: number[] = []
  parentPort!.once('message', () => parentPort!.postMessage(latencies))
  await connection.send(method, path)
  parentPort!.postMessage('ready')
  while (latencies.length < 1_000_000) {
    const start = performance.now()
    assert.match(await connection.send(method, path), /^HTTP\/1.1 200/)
    latencies.push(performance.now() - start)
    await sleep(2)
  }
}
