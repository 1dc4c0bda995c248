import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import ts from 'typescript'
import { compile, config, errorsOf, root } from './compile.js'

t.test('the types accept right use and refuse wrong use', async (t) => {
  t.same(errorsOf(compile([join(import.meta.dirname, 'usage.ts')])), [])
})

t.test('the examples and benchmarks compile', async (t) => {
  const files = config.fileNames.filter((path) => ['examples', 'benchmarks'].some((folder) => path.startsWith(join(root, folder))))
  t.ok(files.length > 10)
  // The S3 benchmark borrows its server from the tests, which carry no annotations.
  t.same(errorsOf(compile(files)).filter((error) => !error.startsWith(join(root, 'test'))), [])
})

t.test('every TypeScript sample in the manual compiles', async (t) => {
  const pages = ['README.md', ...readdirSync(join(root, 'docs')).filter((name) => name.endsWith('.md')).map((name) => `docs/${name}`)]
  const samples = new Map(pages.flatMap((page) => [...readFileSync(join(root, page), 'utf8').matchAll(/^```ts\n([^]*?)^```$/gm)]
    .map(([, code], index) => [join(root, `${page}.sample-${index + 1}.ts`), code])))
  t.ok(samples.size > 10)
  t.same(errorsOf(compile([...samples.keys()], samples, { moduleDetection: ts.ModuleDetectionKind.Force })), [])
})
