-- The table of leases, included by every script that has to respect it.
-- The fields of the hash, by their first letter:
--   o<owner>  "state deadline age number slot"
--   k<owner>  the owner's rows, each after two bytes of length
--   h<row>    X and its one owner, or S and its golden owners
--   n<row>    the oldest owner that is waiting for the row
--   s<slot>   the golden owner that uses this slot of the store's tickets
-- An owner is waiting (w), holds X leases (x), or is golden (g). Its number tells
-- one grant from another. A row may be any entry. A lease on a family covers all of
-- its entries.

local OWNER_SIZE = 16
local anyLeases = leaseFields > 1

local ownerOf, saveOwner, dismiss, living, holding, opponent, elder, dismissHolders, overdue

-- Defines the functions above. That takes time, so a commit leaves it out while there
-- are no leases.
local function useLeases()
  function ownerOf(name)
    local record = call('HGET', LEASES, 'o' .. name)
    if record then
      local state, deadline, age, number, slot = string.match(record, '^(%a) (%d+) (%d+) (%d+) (%d+)$')
      return {
        name = name, state = state, deadline = tonumber(deadline), age = tonumber(age),
        number = tonumber(number), slot = tonumber(slot),
      }
    end
  end

  function saveOwner(owner, ids)
    local rows = { call('HGET', LEASES, 'k' .. owner.name) or '' }
    for i, id in ipairs(ids) do
      rows[i + 1] = char(math.floor(#id / 256), #id % 256) .. id
    end
    call('HSET', LEASES, 'k' .. owner.name, table.concat(rows), 'o' .. owner.name,
      format('%s %d %d %d %d', owner.state, owner.deadline, owner.age, owner.number, owner.slot))
  end

  -- Ends all of an owner's leases and waits.
  function dismiss(owner)
    local rows, at = call('HGET', LEASES, 'k' .. owner.name) or '', 1
    local fields, gone = {}, {}
    while at < #rows do
      local high, low = byte(rows, at, at + 1)
      local id = sub(rows, at + 2, at + 1 + high * 256 + low)
      at = at + 2 + #id
      fields[#fields + 1] = 'h' .. id
      fields[#fields + 1] = 'n' .. id
    end
    local values = inSlices('HMGET', LEASES, fields, 1, #fields)
    for n = 1, #fields, 2 do
      local held = values[n] or ''
      for from = 2, #held, OWNER_SIZE do
        if sub(held, from, from + OWNER_SIZE - 1) == owner.name then
          if #held == 1 + OWNER_SIZE then
            gone[#gone + 1] = fields[n]
          else
            call('HSET', LEASES, fields[n], sub(held, 1, from - 1) .. sub(held, from + OWNER_SIZE))
          end
        end
      end
      if values[n + 1] == owner.name then
        gone[#gone + 1] = fields[n + 1]
      end
    end
    inSlices('HDEL', LEASES, gone, 1, #gone)
    call('HDEL', LEASES, 'o' .. owner.name, 'k' .. owner.name)
    if owner.state == 'g' then
      call('HDEL', LEASES, format('s%d', owner.slot))
    end
  end

  -- Returns the named owner unless it has expired. A golden one stays until a client
  -- has revoked its ticket in the store, or resolved its session across shards.
  function living(name)
    local owner = name and ownerOf(name)
    if owner and owner.state ~= 'g' and owner.deadline < now() then
      dismiss(owner)
      return
    end
    return owner
  end

  -- Returns the owner of a grant of X leases, if nobody has taken them since.
  function holding(name, number)
    local owner = ownerOf(name)
    if owner and owner.state == 'x' and owner.number == number then
      return owner
    end
  end

  local function refusing(held, wantX, me)
    if held and (wantX or sub(held, 1, 1) == 'X') then
      for from = 2, #held, OWNER_SIZE do
        local name = sub(held, from, from + OWNER_SIZE - 1)
        local owner = name ~= me and living(name)
        if owner then
          return owner
        end
      end
    end
  end

  -- Returns the owner, other than me, whose lease on a row refuses an S or X lease.
  function opponent(id, wantX, me)
    local family = string.match(id, '^%w+')
    local held = call('HMGET', LEASES, 'h' .. id, 'h' .. family)
    local owner = refusing(held[1], wantX, me) or refusing(held[2], false, me)
    if owner or id ~= family or not wantX then
      return owner
    end
    local prefix = 'h' .. family .. ':'
    for _, field in ipairs(call('HKEYS', LEASES)) do
      if not owner and sub(field, 1, #prefix) == prefix then
        owner = refusing(call('HGET', LEASES, field), true, me)
      end
    end
    return owner
  end

  -- Returns the owner that waits for a row, or for its family, and is older than me.
  function elder(id, me)
    local waiting = call('HMGET', LEASES, 'n' .. id, 'n' .. string.match(id, '^%w+'))
    for n = 1, 2 do
      local owner = living(waiting[n])
      if owner and (owner.age < me.age or owner.age == me.age and owner.name < me.name) then
        return owner
      end
    end
  end

  -- Ends every grant of X leases, as what was read under them may no longer hold.
  function dismissHolders()
    for _, field in ipairs(call('HKEYS', LEASES)) do
      local owner = sub(field, 1, 1) == 'o' and ownerOf(sub(field, 2))
      if owner and owner.state == 'x' then
        dismiss(owner)
      end
    end
  end

  -- Describes a golden owner that has expired, for the client to revoke. Otherwise ''.
  function overdue(owner)
    if owner and owner.state == 'g' and owner.deadline < now() then
      return format('%s %d %d', owner.name, owner.slot, owner.number)
    end
    return ''
  end
end
