import { createHash } from 'node:crypto'
import { availableParallelism } from 'node:os'
import { content, GiB } from '../support/content.js'
import { inTurn, printTable, ratios, spread } from '../support/report.js'
import { plugin, withServer } from '../support/server.js'
import { measure, ONE_LARGE, type Sample, throughput, warmUp } from '../support/workload.js'

function sha1OfLarge (): string {
  const hash = createHash('sha1')
  for (const block of content(0, GiB)) hash.update(block)
  return hash.digest('base64')
}

const rate = (seconds: number): number => throughput(ONE_LARGE, { seconds })

export async function checksum (rounds: number): Promise<void> {
  const withSha1 = { ...ONE_LARGE, headers: `Upload-Checksum: sha1 ${sha1OfLarge()}\r\n` }
  const bare: number[] = []
  const [plain = [], hashed = []] = await withServer(plugin({ likeForLike: true }), async (server) => {
    await warmUp(server, withSha1)
    return (await inTurn(rounds, {
      plain () {
        const start = performance.now()
        sha1OfLarge()
        bare.push(rate((performance.now() - start) / 1000))
        return measure(server, ONE_LARGE)
      },
      hashed: () => measure(server, withSha1)
    })).values()
  })

  const slower = plain.map(({ seconds }, round) => Math.min(rate(seconds), bare[round]!))
  const speedRow = (name: string, rates: number[]): string[] => [name, spread(rates), ratios(rates, slower)]
  const uploadRow = (name: string, samples: Sample[]): string[] => [
    ...speedRow(name, samples.map(({ seconds }) => rate(seconds))),
    ...(['cpuSeconds', 'mainThreadSeconds', 'clientSeconds'] as const).map((key) => spread(samples.map((sample) => sample[key]), 2))
  ]
  printTable('Checksums, 1 GiB', ['', 'MiB/s', '× the slower of the first two', 'Server CPU, s', 'Its main thread', 'Client CPU, s'], [
    uploadRow('plain upload', plain),
    speedRow('bare sha1', bare),
    uploadRow('upload with sha1', hashed),
    speedRow('the same CPU time, with no core ever idle', hashed.map(({ cpuSeconds, clientSeconds }) => rate((cpuSeconds + clientSeconds) / availableParallelism())))
  ])
}
