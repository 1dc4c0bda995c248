import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { Agent, type IncomingMessage, type OutgoingHttpHeaders, request } from 'node:http'
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'

export interface Workload {
  uploads: number
  size: number
  chunkSize?: number
  atOnce?: number
}

const BLOCK = randomBytes(1024 * 1024)

function* bytes (length: number): Iterable<Buffer> {
  for (let sent = 0; sent < length; sent += BLOCK.length) yield BLOCK.subarray(0, length - sent)
}

async function send (agent: Agent, url: URL, method: string, headers: OutgoingHttpHeaders, length: number): Promise<IncomingMessage> {
  const outgoing = request(url, { agent, method, headers: { 'tus-resumable': '1.0.0', 'content-length': length, ...headers } })
  const [answer] = await Promise.all([once(outgoing, 'response'), pipeline(Readable.from(bytes(length)), outgoing)])
  const response = answer[0] as IncomingMessage
  const body = Buffer.concat(await response.toArray()).toString()
  if (response.statusCode! >= 300) throw new Error(`${method} got ${response.statusCode}: ${body}`)
  return response
}

/** Uploads as tus clients do by default, with a POST and then PATCHes. Resolves to the ids. */
export async function upload (endpoint: URL, { uploads, size, chunkSize = size, atOnce = 1 }: Workload): Promise<string[]> {
  const agent = new Agent({ keepAlive: true })
  const ids: string[] = []
  let started = 0
  await Promise.all(Array.from({ length: atOnce }, async () => {
    while (started++ < uploads) {
      const url = new URL((await send(agent, endpoint, 'POST', { 'upload-length': size }, 0)).headers.location!, endpoint)
      for (let offset = 0; offset < size; offset += chunkSize) {
        await send(agent, url, 'PATCH', { 'upload-offset': offset, 'content-type': 'application/offset+octet-stream' }, Math.min(chunkSize, size - offset))
      }
      ids.push(url.pathname.split('/').at(-1)!)
    }
  }))
  agent.destroy()
  return ids
}
