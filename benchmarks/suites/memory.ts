import { setTimeout as sleep } from 'node:timers/promises'
import { Connection } from '../support/connection.js'
import { assertStored, content, GiB, KiB, MiB } from '../support/content.js'
import { RELEASE, releasedPlugin } from '../support/release.js'
import { inTurn, printTable, spread } from '../support/report.js'
import { type Command, plugin, script, type Server, withServer } from '../support/server.js'
import { chooseRows, type Settings } from '../support/settings.js'
import { fileOf, ONE_LARGE, upload, type Workload } from '../support/workload.js'

const CROWD = 2000
const FLAT_OUT: Workload = { name: '2,000 uploads of 1 MiB flat out', uploads: CROWD, size: MiB, atOnce: CROWD }

interface Case {
  id: string
  name: string
  command?: () => Command
  work: (server: Server) => Promise<unknown>
}

async function run (server: Server, workload: Workload): Promise<void> {
  const paths = await upload(server, workload)
  for (const [index, path] of paths.entries()) await assertStored(fileOf(server, path), index, workload.size)
}

/** Every client sends 32 KiB twice a second, for ten seconds. */
async function slowCrowd (server: Server): Promise<void> {
  const [piece, pieces] = [32 * KiB, 20]
  const paths = await Promise.all(Array.from({ length: CROWD }, async (_, index) => {
    await sleep(index)
    const connection = new Connection(server.port)
    const path = await connection.create(`Upload-Length: ${piece * pieces}\r\n`)
    const acknowledged = connection.startPatch(path, 0, piece * pieces)
    for (let sent = 0; sent < pieces; sent++) {
      for (const block of content(index + sent * piece, piece)) connection.socket.write(block)
      await sleep(500)
    }
    await acknowledged
    connection.socket.destroy()
    return path
  }))
  for (const [index, path] of paths.entries()) await assertStored(fileOf(server, path), index, piece * pieces)
}

const CASES: Case[] = [
  { id: 'idle', name: 'idle', work: () => sleep(100) },
  { id: 'large', name: 'one upload of 1 GiB', work: (server) => run(server, ONE_LARGE) },
  { id: 'huge', name: 'one upload of 10 GiB', work: (server) => run(server, { ...ONE_LARGE, size: 10 * GiB }) },
  { id: 'slow', name: '2,000 slow uploads at once', work: slowCrowd },
  { id: 'flat-out', name: FLAT_OUT.name, work: (server) => run(server, FLAT_OUT) },
  {
    id: 'released-flat-out',
    name: `the same on ${RELEASE}`,
    command: releasedPlugin,
    work: (server) => run(server, FLAT_OUT)
  },
  {
    id: 'holding',
    name: 'the same on Fastify alone, all waiting unread',
    command: () => script('holding', String(CROWD)),
    work: (server) => upload(server, FLAT_OUT)
  }
]

function peakOf ({ command = plugin, work }: Case): Promise<number> {
  return withServer(command(), async (server) => {
    await work(server)
    return server.peakRssMiB()
  })
}

export async function memory ({ rounds, only }: Settings): Promise<void> {
  const candidates = chooseRows(CASES, only).map((each) => [each.name, () => peakOf(each)] as const)
  const results = await inTurn(rounds, Object.fromEntries(candidates))
  printTable('Memory, defaults', ['', 'Peak RSS, MiB'], [...results].map(([name, peaks]) => [name, spread(peaks)]))
}
