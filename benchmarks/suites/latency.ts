import assert from 'node:assert/strict'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { Connection, headerIn } from '../support/connection.js'
import { latenciesDuring } from '../support/prober.js'
import { format, median, percentile, printTable, spread } from '../support/report.js'
import { plugin, removeLargeFiles, type Server, withServer } from '../support/server.js'
import { upload, WORKLOADS } from '../support/workload.js'

const summary = (latencies: number[]): string[] => [median(latencies), percentile(latencies, 0.99), percentile(latencies, 1)].map((value) => format(value, 1))
const SUMMARY = ['p50, ms', 'p99, ms', 'Slowest, ms']

export async function fairness (rounds: number): Promise<void> {
  const rows = []
  for (const workload of WORKLOADS) {
    rows.push([workload.name, ...summary(await withServer(plugin(), async (server) => {
      const latencies = []
      for (let round = 0; round < rounds; round++) {
        latencies.push(await latenciesDuring({ port: server.port, method: 'GET', path: '/ping' }, () => upload(server, workload)))
        await removeLargeFiles(server.directory)
      }
      return latencies.flat()
    }))])
  }
  printTable('Another route while uploads run flat out, defaults', ['Workload', ...SUMMARY], rows)
}

/** Times HEAD against a silent writer. Connections go to the workers of a cluster in turn. */
async function displace (server: Server): Promise<number> {
  const writer = new Connection(server.port)
  const path = await writer.create('Upload-Length: 2\r\n')
  const newcomer = new Connection(server.port)
  await once(newcomer.socket, 'connect')
  writer.startPatch(path, 0, 2).catch(() => {})
  writer.socket.write('a')
  await sleep(100 + Math.random() * 100)
  const start = performance.now()
  assert.equal(headerIn(await newcomer.send('HEAD', path), 'upload-offset'), '1')
  const time = performance.now() - start
  for (const { socket } of [writer, newcomer]) socket.destroy()
  return time
}

export async function handover (rounds: number): Promise<void> {
  const rows = []
  for (const [name, workers] of [['one process', 0], ['two processes', 2]] as const) {
    rows.push([name, spread(await withServer(plugin({ workers }), async (server) => {
      await sleep(1000)
      const times = []
      for (let round = 0; round < rounds * 4; round++) times.push(await displace(server))
      return times
    }))])
  }
  printTable('Displacing a stale writer, defaults', ['', 'HEAD, ms'], rows)
}

export async function sweep (): Promise<void> {
  const count = 100_000
  const expiration = { after: 1000, sweepInterval: false } as const
  const rows = await withServer(plugin({ options: { expiration } }), async (server) => {
    const [kept = ''] = await upload(server, { name: '', uploads: 1, size: 1, atOnce: 1 })
    await Promise.all(Array.from({ length: 32 }, async () => {
      const connection = new Connection(server.port)
      for (let made = 0; made < count / 32; made++) await connection.create('Upload-Length: 1\r\n')
      connection.socket.destroy()
    }))
    await sleep(expiration.after)

    const connection = new Connection(server.port)
    const [before, start] = [server.peakRssMiB(), performance.now()]
    const latencies = await latenciesDuring({ port: server.port, method: 'HEAD', path: kept }, async () => {
      assert.equal(headerIn(await connection.send('GET', '/sweep'), 'removed'), String(count))
    })
    connection.socket.destroy()
    return [[format((performance.now() - start) / 1000), format(before), format(server.peakRssMiB()), ...summary(latencies)]]
  })
  printTable('Sweeping 100,000 expired uploads, defaults', ['Seconds', 'Peak RSS before, MiB', 'After', ...SUMMARY.map((name) => `HEAD ${name}`)], rows)
}
