// Each tenant has a folder and a size limit of its own.
import Fastify from 'fastify'
import tusPlugin, { FileLocker, FileStore, StoreComposer, type TusOverrides } from 'fastify-tus'
import { join } from 'node:path'

function tenant (name: string, maxSize: number): [string, TusOverrides] {
  const directory = join(process.env.UPLOAD_DIR ?? './uploads', name)
  const composer = new StoreComposer()
  new FileStore({ directory }).useIn(composer)
  new FileLocker({ directory }).useIn(composer)
  return [name, { composer, maxSize }]
}

const tenants = new Map([tenant('free', 1e6), tenant('paid', 5e9)])

const app = Fastify()
await app.register(tusPlugin, {
  prefix: '/:tenant/files',
  expiration: { after: 24 * 60 * 60 * 1000 },
  configure: (request) => tenants.get((request.params as { tenant: string }).tenant) ?? null,
  // Sweeps and redelivery have no request to ask `configure` with.
  tenants: () => tenants.values()
})

const address = await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT ?? 1080) })
console.log(`${address}/free/files`)
