import { createHash } from 'node:crypto'
import { Connection } from '../support/connection.js'
import { assertStored, content, GiB } from '../support/content.js'
import { format, inTurn, median, printTable, spread } from '../support/report.js'
import { type Command, plugin, type Server, withServer } from '../support/server.js'
import { fileOf, measure, ONE_LARGE, throughput, unitOf, type Workload, WORKLOADS } from '../support/workload.js'

const likeForLike = plugin({ likeForLike: true })

function rate (command: Command, workload: Workload): () => Promise<number> {
  return () => withServer(command, async (server) => throughput(workload, await measure(server, workload)))
}

function sha1OfLarge (): string {
  const hash = createHash('sha1')
  for (const block of content(0, GiB)) hash.update(block)
  return hash.digest('base64')
}

export async function checksum (rounds: number): Promise<void> {
  const results = await inTurn(rounds, {
    'plain upload': rate(likeForLike, ONE_LARGE),
    async 'bare sha1' () {
      const start = performance.now()
      sha1OfLarge()
      return 1024 / ((performance.now() - start) / 1000)
    },
    'upload with sha1': rate(likeForLike, { ...ONE_LARGE, headers: `Upload-Checksum: sha1 ${sha1OfLarge()}\r\n` })
  })
  const slower = Math.min(median(results.get('plain upload')!), median(results.get('bare sha1')!))
  printTable('Checksums, 1 GiB', ['', 'MiB/s', '× the slower of the first two'], [...results].map(([name, rates]) => [name, spread(rates), format(median(rates) / slower, 2)]))
}

async function timeJoin (server: Server): Promise<number> {
  const size = GiB / 4
  const connection = new Connection(server.port)
  const parts = []
  for (let index = 0; index < 4; index++) {
    parts.push(await connection.create(`Upload-Length: ${size}\r\nUpload-Concat: partial\r\n`))
    await connection.patch(parts[index]!, index * size, 0, size)
  }
  const join = `Upload-Concat: final;${parts.join(' ')}\r\n`
  await connection.send('DELETE', await connection.create(join))
  const start = performance.now()
  const final = await connection.create(join)
  const seconds = (performance.now() - start) / 1000
  connection.socket.destroy()
  await assertStored(fileOf(server, final), 0, GiB)
  return 1024 / seconds
}

export async function join (rounds: number): Promise<void> {
  const results = await inTurn(rounds, {
    'plain upload': rate(likeForLike, ONE_LARGE),
    'join, like for like': () => withServer(likeForLike, timeJoin),
    'join, defaults': () => withServer(plugin(), timeJoin)
  })
  printTable('Joining 4 × 256 MiB', ['', 'MiB/s'], [...results].map(([name, rates]) => [name, spread(rates)]))
}

export async function cluster (rounds: number): Promise<void> {
  const rows = []
  for (const workload of WORKLOADS.slice(1)) {
    const [one = [], two = []] = (await inTurn(rounds, { one: rate(plugin(), workload), two: rate(plugin({ workers: 2 }), workload) })).values()
    rows.push([`${workload.name}, ${unitOf(workload)}`, spread(one), spread(two), format(median(two) / median(one), 2)])
  }
  printTable('node:cluster on one folder, defaults', ['Workload', 'One process', 'Two workers', 'Ratio'], rows)
}
