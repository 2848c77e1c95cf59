-- Reads a ledger's used units and its confirmed total at one moment.
-- KEYS: the used units, the ledger's rows. ARGV: the ledger.
return { call('HGET', KEYS[1], ARGV[1]), call('HGET', KEYS[2], 't') }
