// Prints a Parquet file's header and rows as one JSON array. A null is "".
import { asyncBufferFromFile, parquetReadObjects } from 'hyparquet'

const rows = await parquetReadObjects({ file: await asyncBufferFromFile(process.argv[2]) })
const text = value => value instanceof Date ? value.toISOString().slice(0, 10) : String(value ?? '')
console.log(JSON.stringify([Object.keys(rows[0]), ...rows.map(row => Object.values(row).map(text))]))
