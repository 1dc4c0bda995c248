import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { mkdtemp, readdir, rm } from 'node:fs/promises'
import { type AddressInfo, connect, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import type { PluginSettings } from '../servers/plugin.js'
import { KiB } from './content.js'

const root = mkdtempSync(join(tmpdir(), 'fastify-tus-bench-'))
process.on('exit', () => rmSync(root, { recursive: true, force: true }))

/** A command line, with `{port}` and `{dir}` in it. */
export type Command = string[]

export interface Server {
  port: number
  directory: string
  /** These read /proc, and all but the last include child processes. */
  cpuSeconds (): number
  peakRssMiB (): number
  resetPeakRss (): void
  mainThreadSeconds (): number
}

export function script (name: string, ...args: string[]): Command {
  return [process.execPath, join(import.meta.dirname, `../servers/${name}.js`), '{port}', '{dir}', ...args]
}

export function plugin (settings: PluginSettings = {}): Command {
  return script('plugin', JSON.stringify(settings))
}

/** Runs `work` against a fresh process with an empty folder. */
export async function withServer<T> (command: Command, work: (server: Server) => Promise<T>): Promise<T> {
  const directory = await mkdtemp(join(root, 'server-'))
  const port = await freePort()
  const [program = '', ...args] = command.map((word) => word.replaceAll('{port}', String(port)).replaceAll('{dir}', directory))
  const child = spawn(program, args, { stdio: ['ignore', 'ignore', 'inherit'] })
  await once(child, 'spawn')
  const exited = once(child, 'exit')
  const sum = (read: (pid: string) => number): number => processTree(String(child.pid)).reduce((total, pid) => total + read(pid), 0)
  const resetPeakRss = (): void => processTree(String(child.pid)).forEach((pid) => writeFileSync(`/proc/${pid}/clear_refs`, '5'))
  const mainThreadSeconds = (): number => cpuSeconds(`${child.pid}/task/${child.pid}`)
  try {
    await listening(port)
    return await work({ port, directory, cpuSeconds: () => sum(cpuSeconds), peakRssMiB: () => sum(peakRssMiB), resetPeakRss, mainThreadSeconds })
  } finally {
    child.kill()
    await exited
    await removeLargeFiles(directory)
  }
}

/** Runs `work` against one process for each command, all alive at once. */
export function withServers<T> ([command, ...others]: Command[], work: (servers: Server[]) => Promise<T>): Promise<T> {
  if (!command) return work([])
  return withServer(command, (server) => withServers(others, (rest) => work([server, ...rest])))
}

/** Small files stay until the end: ext4 is slow to create files among inodes that were freed moments ago. */
export async function removeLargeFiles (directory: string): Promise<void> {
  const files = (await readdir(directory, { withFileTypes: true })).filter((entry) => entry.isFile())
  for (const { name } of files) {
    if (statSync(join(directory, name)).size > 100 * KiB) await rm(join(directory, name))
  }
}

function processTree (pid: string): string[] {
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean)
  return [pid, ...children.flatMap(processTree)]
}

function cpuSeconds (pid: string): number {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1]!.split(' ')
  return (Number(fields[11]) + Number(fields[12])) / 100
}

function peakRssMiB (pid: string): number {
  return Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) / 1024
}

async function freePort (): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await once(server.close(), 'close')
  return port
}

async function listening (port: number): Promise<void> {
  for (let attempt = 0; attempt < 500; attempt++) {
    const socket = connect(port, '127.0.0.1')
    if (await once(socket, 'connect').then(() => socket.destroy(), () => false)) return
    await sleep(20)
  }
  throw new Error(`nothing listens on port ${port}`)
}
