// npm run bench -- [suite …] [--rounds 9] [--workload 1] [--server 'name=command {port} {dir}']
import { parseArgs } from 'node:util'
import { checksum } from './suites/checksum.js'
import { compare } from './suites/compare.js'
import { cluster, join } from './suites/features.js'
import { http2Windows } from './suites/http2.js'
import { fairness, handover, sweep } from './suites/latency.js'
import { memory } from './suites/memory.js'
import { describeMachine, watchSteal } from './support/machine.js'
import { WORKLOADS } from './support/workload.js'

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '9' },
    workload: { type: 'string', multiple: true },
    server: { type: 'string', multiple: true, default: [] }
  }
})

const rounds = Number(values.rounds)
if (!Number.isInteger(rounds) || rounds < 1) throw new Error('--rounds must be a whole number of at least 1')
const workloads = WORKLOADS.filter((_, index) => values.workload?.includes(String(index + 1)) ?? true)
const others = Object.fromEntries(values.server.map((value) => {
  const [, name, command] = /^([^=]+)=(.*\{port\}.*)$/.exec(value) ?? []
  if (!name || !command) throw new Error('--server must be a name, "=" and a command with {port} and {dir} in it')
  return [name, command.trim().split(/\s+/)]
}))

const SUITES: Record<string, (rounds: number) => Promise<void>> = {
  compare: () => compare(rounds, workloads, others),
  checksum,
  join,
  cluster,
  http2: http2Windows,
  memory,
  fairness,
  handover,
  sweep
}

const chosen = positionals.includes('all') ? Object.keys(SUITES) : positionals.length > 0 ? positionals : ['compare']
const unknown = chosen.find((name) => !Object.hasOwn(SUITES, name))
if (unknown) throw new Error(`there is no suite "${unknown}"; the choices are all, ${Object.keys(SUITES).join(', ')}`)

console.log(`${describeMachine()}. Medians of ${rounds} rounds, with their range.`)
const stolen = watchSteal()
for (const name of chosen) await SUITES[name]!(rounds)
console.log(`\nA hypervisor took ${Math.round(stolen() * 100)}% of the CPU time meanwhile.`)
