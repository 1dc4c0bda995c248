import assert from 'node:assert/strict'
import { once } from 'node:events'
import http2, { type IncomingHttpHeaders, type OutgoingHttpHeaders } from 'node:http2'
import { type AddressInfo, connect, createServer, type Server as NetServer, type Socket } from 'node:net'
import { Readable } from 'node:stream'
import { assertStored, content, MiB } from '../support/content.js'
import { inTurn, printTable, spread } from '../support/report.js'
import { plugin, type Server, withServer } from '../support/server.js'
import { fileOf } from '../support/workload.js'

const ROUND_TRIP = 40

/** Passes bytes on after half a round trip, in both directions. */
function delayingProxy (port: number): NetServer {
  const forward = (from: Socket, to: Socket): void => {
    from.on('data', (data) => setTimeout(() => to.write(data), ROUND_TRIP / 2)).on('error', () => {}).on('close', () => to.destroy())
  }
  return createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port, host: '127.0.0.1', noDelay: true })
    forward(client, upstream)
    forward(upstream, client)
  }).listen(0, '127.0.0.1')
}

async function timeUpload (server: Server, size: number, delayed: boolean): Promise<number> {
  const proxy = delayingProxy(server.port)
  await once(proxy, 'listening')
  const session = http2.connect(`http://127.0.0.1:${delayed ? (proxy.address() as AddressInfo).port : server.port}`)
  const send = async (headers: OutgoingHttpHeaders, length: number): Promise<IncomingHttpHeaders> => {
    const stream = session.request({ 'tus-resumable': '1.0.0', 'content-length': length, ...headers })
    Readable.from(content(0, length)).pipe(stream).resume()
    return (await once(stream, 'response') as [IncomingHttpHeaders])[0]
  }

  const { location = '' } = await send({ ':method': 'POST', ':path': '/files', 'upload-length': size }, 0)
  const start = performance.now()
  const answer = await send({ ':method': 'PATCH', ':path': location, 'upload-offset': 0, 'content-type': 'application/offset+octet-stream' }, size)
  const seconds = (performance.now() - start) / 1000
  session.destroy()
  proxy.close()
  assert.equal(answer['upload-offset'], String(size))
  await assertStored(fileOf(server, location), 0, size)
  return size / MiB / seconds
}

export async function http2Windows (rounds: number): Promise<void> {
  const rows = []
  for (const [name, http2Window, size] of [['64 KiB, the default', 0, 4 * MiB], ['1 MiB', MiB, 32 * MiB], ['8 MiB', 8 * MiB, 256 * MiB]] as const) {
    const run = (bytes: number, delayed: boolean) => () => withServer(plugin({ likeForLike: true, http2Window }), (server) => timeUpload(server, bytes, delayed))
    const results = await inTurn(rounds, { direct: run(256 * MiB, false), delayed: run(size, true) })
    rows.push([name, ...[...results.values()].map((rates) => spread(rates, 1))])
  }
  printTable('HTTP/2, one upload', ['Window', 'MiB/s on loopback', `MiB/s with a ${ROUND_TRIP} ms round trip`], rows)
}
