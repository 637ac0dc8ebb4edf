"""Files in the layouts that agencies publish. Every figure is invented."""

HMD = """\
Utopia, Death rates (period 1x1), \tLast modified: 01 Jan 2032;  Methods Protocol: v6 (2017)

  Year          Age             Female            Male           Total
  2030           0             0.004000        0.005000        0.004500
  2030           1             0.000300        0.000400        0.000350
  2030           2+            0.700000        .               0.710000
  2031           0             0.003000        0.004100        0.003500
  2031           1             0.000200        0.000310        0.000250
  2031           2+            0.600000        0.650000        0.610000
"""

ONS = """\
"National Life Tables, Utopia, period expectation of life, based on data for the years 2029-2031",,,,,,,,
This worksheet contains two tables.,,,,,,,,
Source: Office for Invented Statistics,,,,,,,,
,,,,,,,,
Males,,,,,Females,,,
age,mx,qx,lx,,age,mx,qx,lx
0,0.00411,0.00410,100000.0,,0,0.00331,0.00330,100000.0
1,0.00032,0.00031,99590.0,,1,0.00022,0.00021,99670.0
2,0.00018,0.00017,99559.1,,2,0.00013,0.00012,99649.1
"""

ONS_OLDER = """\
National Life Tables,,,,,
,,,,,
Age,Males,,,Females,
 x,mx,qx,,mx,qx
0,0.00411,0.00410,,0.00331,0.00330
1,0.00032,0.00031,,0.00022,0.00021
2,0.00018,0.00017,,0.00013,0.00012
"""

SSA = """\
Utopian life table functions and actuarial functions at 2.5 percent interest
based on the historical mortality probabilities used in the 2032 Report.
Males
,,,,o,    ..    (12)
Year,x,q(x),l(x),e(x),12a(x)
2030,0,0.005000,100000,76.41,294.46
2030,1,0.000400,99500,75.28,339.43
2031,0,0.004000,100000,77.87,303.94
2031,1,0.000300,99600,76.85,343.45
"""

SSA_WIDE = """\
Death probabilities for males
Year,0,1,2
2030,0.005,0.0004,0.0003
2031,0.004,0.0003,0.0002
"""

NCHS = """\
"Table 1. Life table for the total population: Utopia, 2031",,,
Age (years),Probability of dying between ages x and x + 1,Number surviving to age x,Expectation of life at age x
,qx,lx,ex
0–1,0.005400,"100,000",77.5
1–2,0.000410,"99,460",76.9
2–3,0.000260,"99,419",75.9
3 and over,1.000000,"99,393",75.0
"SOURCE: Invented Center for Health Statistics, Vital Statistics System, Mortality.",,,
"""

WONDER = """\
"Notes"\t"Age Groups"\t"Age Groups Code"\t"Sex"\t"Sex Code"\tDeaths\tPopulation\tCrude Rate
\t"< 1 year"\t"1"\t"Female"\t"F"\tSuppressed\t180000\tSuppressed
\t"< 1 year"\t"1"\t"Male"\t"M"\t12\t190000\tUnreliable
\t"1-4 years"\t"1-4"\t"Female"\t"F"\t35\t700000\t5.0
\t"1-4 years"\t"1-4"\t"Male"\t"M"\t48\t800000\t6.0
"Total"\t"1-4 years"\t"1-4"\t\t\t83\t1500000\t5.5
\t"5+ years"\t"5+"\t"Female"\t"F"\t900\t3000000\t30.0
\t"5+ years"\t"5+"\t"Male"\t"M"\t1200\t3000000\t40.0
"Total"\t"5+ years"\t"5+"\t\t\t2100\t6000000\t35.0
\t"Not Stated"\t"NS"\t"Male"\t"M"\t15\tNot Applicable\tNot Applicable
"Total"\t\t\t\t\t2219\t7870000\t28.2
"---"
"Dataset: Invented Causes of Death, 2020-2031"
"Query Parameters:"
"Group By: Age Groups; Sex"
"Calculate Rates Per: 100,000"
"Standard Population: 2000 Standard Million"
"---"
Caveats:
"1. Rates are marked when the count is less than 20."

"""

_GBD_AGES = {"<1 year": 9, "1-4 years": 3, "<5 years": 4, "5-9 years": 2, "10+ years": 30, "All ages": 20}
_GBD_AGES["Age-standardized"] = 18
GBD = "measure_id,measure_name,sex_id,sex_name,age_id,age_name,metric_id,metric_name,year,val,upper,lower\n" + "".join(
    f"1,Deaths,{sex_id},{sex},{age_id},{age},{metric_id},{metric},2031,{value}.5,{value + 1}.25,{value - 1}.75\n"
    for sex_id, sex in ((1, "Male"), (2, "Female"))
    for age_id, (age, base) in enumerate(_GBD_AGES.items(), 20)
    for metric_id, metric in ((1, "Number"), (3, "Rate"))
    for value in [base * sex_id * (100 if metric == "Number" else 1)]
)

SEER_EXPLORER = """\
"An Invented Site"
"Incidence Rates by Age at Diagnosis, 2027-2031"
"By Sex, All Races / Ethnicities"

"","Female","Female","Female","Male","Male","Male"
"Age at Diagnosis","Rate per 100,000","Lower 95% C.I.","Upper 95% C.I.",\
"Rate per 100,000","Lower 95% C.I.","Upper 95% C.I."
"<1","^","^","^","^","^","^"
"1-4","0.4","0.3","0.5","0.6","0.5","0.7"
"5-9","1.4","1.2","1.6","1.9","1.7","2.1"
"10+","1,210.5","1,200.1","1,220.9","1,410.5","1,400.1","1,420.9"


"^ Estimate based on less than 16 cases."
"Data Source:"
"-Invented Incidence Data, November 2032 Submission."
"Methodology:"
"-Rates are per 100,000."
Created on Tue May 05 2033.
"""

SEER_STAT = """\
Sex\tAge recode with <1 year olds\tCrude Rate\tCount\tPopulation
Male and female\t00 years\t~\t~\t1,400,000
Male and female\t01-04 years\t0.5\t28\t5,600,000
Male and female\t05+ years\t21.0\t4,200\t20,000,000
Male and female\tUnknown\t~\t0\t0
Male\t00 years\t^\t^\t700,000
Male\t01-04 years\t0.6\t17\t2,800,000
Male\t05+ years\t25.0\t2,500\t10,000,000
Male\tUnknown\t~\t0\t0

\tRates are per 100,000.
~\tStatistic could not be calculated.
^\tStatistic not displayed due to fewer than 16 cases.
"""

STAN = """\
# stan_version_major = 2
# model = invented_model
#     save_warmup = 0 (Default)
lp__,accept_stat__,mu,d.1,d.2,b.1.2
# Adaptation terminated
# Step size = 0.9
# Diagonal elements of inverse mass matrix:
# 0.5, 0.25, 1, 1
-7.1,0.9,0.1,0,-0.9,1
-6.8,1,0.3,0,-0.7,2
-7.4,0.8,0.2,0,-0.8,6
#
#  Elapsed Time: 0.01 seconds (Warm-up)
#                0.02 seconds (Sampling)
"""
