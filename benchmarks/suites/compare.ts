import { GiB } from '../support/content.js'
import { inTurn, printTable, ratios, spread } from '../support/report.js'
import { type Command, plugin, script, withServers } from '../support/server.js'
import { measure, throughput, unitOf, warmUp, type Workload } from '../support/workload.js'

const BASELINE = '@tus/server'
const CEILING = 'discard the body'

/** This plugin beside @tus/server, two ceilings, and any `others`. */
export async function compare (rounds: number, workloads: Workload[], others: Record<string, Command>): Promise<void> {
  const commands = {
    'fastify-tus, like for like': plugin({ likeForLike: true }),
    'fastify-tus, defaults': plugin(),
    [BASELINE]: script('tus-node-server'),
    'Fastify and the file calls alone': script('bare'),
    [CEILING]: script('discard'),
    ...others
  }
  for (const workload of workloads) {
    const results = await withServers(Object.values(commands), async (servers) => {
      for (const server of servers) await warmUp(server, workload)
      return inTurn(rounds, Object.fromEntries(Object.keys(commands).map((name, index) =>
        [name, () => measure(servers[index]!, workload, name !== CEILING)])))
    })
    const rates = (name: string): number[] => results.get(name)!.map((sample) => throughput(workload, sample))
    printTable(workload.name, ['Server', unitOf(workload), `× ${BASELINE}`, 'CPU s/GiB', 'Peak RSS, MiB'], [...results].map(([name, samples]) => [
      name,
      spread(rates(name)),
      ratios(rates(name), rates(BASELINE)),
      spread(samples.map(({ cpuSeconds }) => cpuSeconds / (workload.uploads * workload.size / GiB)), 2),
      spread(samples.map(({ peakRssMiB }) => peakRssMiB))
    ]))
  }
}
