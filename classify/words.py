"""Words that tell a merchant's trade. Model-labelled, and written like the list of brands."""

WORDS = {
    "restaurants": """
        restaur*, ristorante, resto, cafe, caffe, coffee, espresso, roasters, pizz*, grill, grille,
        diner, bistro, brasserie, trattoria, taqueria, taco*, burrito*, cantina, burger*, sushi,
        ramen, pho, noodle*, thai, wok, curry, kebab, shawarma, gyro*, bbq, barbecue, steak*, wings,
        chicken, sandwich*, subs, deli, bagel*, donut*, doughnut*, ice cream, creamery, gelato,
        smoothie*, juice, tea, eatery, kitchen, cuisine, buffet, cater*, pub, tavern, saloon, bar,
        lounge, taproom, brewing, brewery, drive in, cafeteria, food truck""",
    "gas_grocery": """
        grocer*, supermarket*, supermercado, market, foods, food mart, food store, foodmart,
        mini mart, convenience, produce, fruit*, meat*, butcher*, bakery, bakeries, dairy, candy,
        chocolate*, liquor*, wine, wines, spirits, beer, fuel*, gas station, gas bar, gasoline,
        petro*, truck stop, vending""",
    "entertainment": """
        cinema*, theat*, movie*, concert*, ticket*, tix, box office, bowl, bowling, lanes, golf,
        country club, fitness, gym, yoga, pilates, crossfit, athletic club, museum, zoo, aquarium,
        amusement*, arcade, casino, lottery, stadium, arena, ski, skating, billiard*, dance,
        entertain*, festival, symphony, opera, recreation, waterpark, paintball""",
    "services": """
        salon, barber*, hair*, nails, spa, massage, tattoo, cleaners, cleaning, laundr*, tailor*,
        car wash, carwash, auto repair, auto body, auto service, collision, towing, lube, repair*,
        parking, storage, plumb*, heating, hvac, roofing, landscap*, lawn, pest, locksmith*,
        contract*, construction, veterinar*, vet, animal hospital, animal clinic, grooming,
        attorney*, law, legal, llp, accounting, cpa, tax service, consult*, engineering, photograph*,
        print*, signs, graphics, advertis*, marketing, publish*, courier*, freight, movers, moving,
        funeral, security, staffing, rentals, hosting""",
    "travel": """
        airline*, airways, air lines, airport, hotel*, motel*, inn, suites, resort*, lodge, hostel,
        campground, taxi*, cab, limo*, shuttle, transit, railway, rail, bus, coach lines, ferry,
        cruise*, travel, tours, toll, tolls, tollway, turnpike, rent a car, car rental""",
    "financial": """
        insurance, ins prem*, assurance, bank, credit union, brokerage, securities, invest*,
        money order, apartments, property management, property mgmt, realty, rent""",
    "utilities": """
        utilit*, electric bill, electric coop*, electric co, energy, power, power light, gas electric,
        natural gas, gas co, water dept, water works, waterworks, water bill, sewer, hydro, wireless,
        mobility, cellular, telecom*, telephone, phone, cable, broadband, internet""",
    "health": """
        pharma*, drug, drugs, drugstore, apothecary, rx, hospital, clinic*, medical, medicine,
        health*, dental, dentist*, dds, orthodont*, physician*, pediatric*, dermatolog*, chiropract*,
        physio*, therapy, optical, optometr*, eye care, urgent care, radiology, surgery,
        ambulance, nursing""",
    "retail": """
        hardware, lumber, paint*, tools, supply, supplies, equipment, furniture, mattress*, carpet*,
        appliance*, electronics, computer*, software, camera*, clothing, apparel, fashion*, shoe*,
        footwear, boutique, outlet, jewel*, books, bookstore, stationer*, toys, hobby, craft*,
        fabric*, gift*, florist*, flower*, garden cent*, nursery, pet, pets, sporting, sports,
        cycle*, bike*, auto parts, parts, tire, tires, motors, thrift, antique*, dollar, discount,
        department store, wholesale*, products, industrial, tobacco, smoke shop, vape, cosmetic*""",
    "education_charity": """
        universit*, univ, college, school*, academy, tuition, institute, learning, education*,
        training, seminar*, daycare, day care, childcare, child care, preschool, montessori, church,
        parish, ministries, synagogue, mosque, charit*, donat*, foundation, society, associat*,
        assoc, assn, federation""",
    "government": """
        city of, town of, village of, county, state of, dept of, department of, ministry, municipal*,
        government, govt, gov, court, courts, clerk, treasurer, tax payment, taxes, permit*,
        motor vehicle*, post office, postal, passport, police, library""",
}

# Money that leaves with no merchant named. A model that learned from card purchases knows nothing
# of these, so they are decided by rule. Each must open the descriptor.
NO_MERCHANT = {
    "financial": r"(?:[A-Z-]+ ){0,2}ATM\b|(?:CASH |TELLER |BRANCH |COUNTER )?(?:WITHDRAWAL|W/D)"
    r"[^A-Z]*$|CASH (?:WITHDRAWAL|ADVANCE)|CASH[^A-Z]*$|(?:ZELLE|VENMO|CASH APP|WIRE OUT|WIRE TO)\b",
    "other": r"(?:PAID |SHARE )?(?:CHECK|CHEQUE|CHK|DRAFT)(?: PAID| NO| NUMBER)?[^A-Z]*$",
}
NO_MERCHANT_CHANNELS = {"atm": "financial", "p2p": "financial", "check": "other", "cheque": "other"}
