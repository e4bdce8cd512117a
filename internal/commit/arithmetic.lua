-- Returns value + delta, or nothing if that passes the limit or the three do not share
-- a scale. All are decimal text of any length: Lua's own numbers are doubles, which are
-- exact to 15 digits only.
local function addExactly(value, delta, limit)
  local function split(number)
    local sign, whole, fraction = string.match(number, '^(%-?)(%d+)%.?(%d*)$')
    if sign then
      return sign == '-' and -1 or 1, whole .. fraction, #fraction
    end
  end

  -- Returns the sum as a sign (-1, 0 or 1) and digits with no leading zero.
  local function add(signA, a, signB, b)
    local limbs, sign = {}, 0
    for i = 1, math.ceil(math.max(#a, #b) / 9) + 1 do
      local from, to = -9 * i, -9 * i + 8
      local x = -to <= #a and tonumber(sub(a, math.max(from, -#a), to), 10) or 0
      local y = -to <= #b and tonumber(sub(b, math.max(from, -#b), to), 10) or 0
      limbs[i] = signA * x + signB * y
      if limbs[i] ~= 0 then
        -- With opposite signs no limb reaches 1e9, so the highest one decides.
        sign = limbs[i] > 0 and 1 or -1
      end
    end
    local text, carry = '', 0
    for i = 1, #limbs do
      local limb = limbs[i] * sign + carry
      carry = math.floor(limb / 1e9)
      text = format('%09d', limb - carry * 1e9) .. text
    end
    return sign, string.match(text, '^0*(.*)$')
  end

  local signA, a, scale = split(value)
  local signB, b, scaleB = split(delta)
  local signL, l, scaleL = split(limit)
  if scale ~= scaleB or scale ~= scaleL then
    return
  end
  local sign, digits = add(signA, a, signB, b)
  if add(sign, digits, -signL, l) == signB then
    return
  end
  digits = string.rep('0', scale + 1 - #digits) .. digits
  if scale > 0 then
    digits = sub(digits, 1, -scale - 1) .. '.' .. sub(digits, -scale)
  end
  return sign < 0 and '-' .. digits or digits
end
