import Fastify from 'fastify'
import tusPlugin, { MemoryLocker } from 'fastify-tus'
import { lockerContract } from 'fastify-tus/testing'
import upload from './upload.cjs'

const app = Fastify()
const intents: (string | undefined)[] = []
app.addHook('onRequest', async (request) => {
  intents.push(request.tus?.intent)
  // @ts-expect-error An untyped `request.tus` would let this pass.
  void request.tus?.unknown
})
await app.register(tusPlugin, { directory: 'uploads-by-import' })
// @ts-expect-error An untyped `app.tus` would let this pass.
void app.tus.unknown

const stored = await app.tus.get(await upload(app, process.argv[2] ?? ''))
const cases = lockerContract(new MemoryLocker()).length
await app.close()
console.log(JSON.stringify({ intents, state: stored?.state, storage: stored?.storage, cases }))
