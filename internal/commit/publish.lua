-- Included after entries.lua by the scripts that make sessions visible.

-- Stores the entries that were written, and points the mapping at their group.
local function publishEntries(seq)
  local mappings, n = sized(2 * ROWS), 0
  for i = 1, ROWS do
    if written[i] then
      local key, entry = KEYS[FIXED + i], entries[i]
      if states[i] == '?' then
        call('DEL', key)
      else
        if #entry == sizes[i] then
          call('SETRANGE', key, '0', entry) -- half the cost, and it keeps the TTL
        else
          call('SET', key, entry, 'PX', ttl)
        end
        if #entry > HEADER + 256 and sub(entry, 1, HEADER) ~= ROW then
          call('SETRANGE', key, '0', ROW)
        end
      end
      if written[i] == QUEUED then
        mappings[n + 1], mappings[n + 2], n = ids[i], seq, n + 2
      end
    end
  end
  inSlices('HSET', MAPPING, mappings, 1, n)
end
